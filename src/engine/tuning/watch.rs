//! Watching descriptors.

use super::{Span, ms, us};

/// The first class of descriptors has the deadlines below this, which are too short to poll for.
/// Each further class doubles it, so a descriptor is polled at most twice as often as it needs.
pub const FIRST_CLASS_LIMIT: Span = ms(4);
/// The last class begins at four seconds. Telling longer deadlines apart would save next to nothing.
pub const CLASSES: usize = 12;
/// Budgets are rounded up to this, so that a learned one does not change a class at every poll.
pub const BUDGET_STEP: Span = us(100);
/// Polling saves wake-ups only if a class can sleep for so many break-even times between looks.
pub const BREAK_EVENS_TO_POLL: u64 = 4;
/// A look joins any wake-up that comes this part of its class's period after the last look, or
/// `LONGEST_LOOK_SPACING` if that is less. More looks would cost more than the wake-ups they save.
pub const LOOKS_A_PERIOD: u64 = 8;
pub const LONGEST_LOOK_SPACING: Span = ms(10);
/// The work of a large burst is mostly forgotten after so many looks that find less.
pub const BURST_MEMORY: u64 = 8;
/// With more waiters than this on one side of a descriptor, some may have been abandoned.
pub const CROWD_OF_WAITERS: usize = 16;
/// Such a waiter is woken after this long. If it is still wanted, that costs it one poll.
pub const ABANDONED_AFTER: Span = ms(1000);

/// No peer answers much sooner, whatever the break-even time.
pub const SHORTEST_PATIENCE: Span = us(500);
/// Listening goes on while traffic is this many times faster than it was when delayed. Traffic
/// that delays do not hold up can seem 1.6 times faster, through the way in which it is counted.
pub const SPEED_UP_TO_GO_ON: f64 = 2.0;
/// A probe asks for more, so that random traffic ends it after an event or two.
pub const SPEED_UP_TO_BEGIN: f64 = 4.0;
/// The most that one event adds to the credit, in break-even times. So a conversation outlasts a
/// pause of 40 ms once it has had a few hundred quick exchanges.
pub const MOST_SAVED: f64 = 0.25;
/// A probe has found a waiting peer once it deserves so many break-even times of credit. Random
/// traffic gets that far by chance in hardly any probe.
pub const CREDIT_OF_SUCCESS: u64 = 4;
/// How long a probe for a blocked writer lasts, in break-even times. The writer only has to wake.
pub const REFILL_PATIENCE: f64 = 0.5;
/// The most looks that pass between two probes that fail. For replies, that adds an eighth to the
/// wake-ups. A probe for a blocked writer often catches several events, so it is made less often.
pub const LONGEST_REPLY_BACKOFF: u32 = 7;
pub const LONGEST_REFILL_BACKOFF: u32 = 15;
/// A smaller volume cannot have filled a buffer: a Unix stream holds 278 writes of one byte.
pub const SMALLEST_FULL_VOLUME: u64 = 256;
/// What a message counts for, in bytes. A Unix datagram socket is full with 11.
pub const MESSAGE_VOLUME: u64 = 32;
/// After so many periods of listening, one period is delayed, to measure the delayed rate anew.
/// Each time that this confirms the verdict, the term grows by the factor, up to the longest.
pub const FIRST_TERM: u64 = 16;
pub const TERM_GROWTH: u64 = 4;
pub const LONGEST_TERM: u64 = 1024;
