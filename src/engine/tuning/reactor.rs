//! Watching descriptors. `engine/reactor` explains the terms.

use super::{Span, ms, us};

// Classes and looks.

/// The first class of descriptors has the deadlines below this, which are too short for polling. Each further
/// class doubles the limit, so a descriptor is polled at most twice as often as it needs.
pub const FIRST_CLASS_LIMIT: Span = ms(4);
/// The last class begins at four seconds. Telling longer deadlines apart would save next to nothing.
pub const CLASSES: usize = 12;
/// Budgets are rounded up to multiples of this, so that a learned budget does not change its class's least
/// slack at every poll.
pub const BUDGET_STEP: Span = us(100);
/// Polling saves wake-ups only if a class can sleep for this many break-even times between looks.
pub const BREAK_EVENS_TO_POLL: u64 = 4;
/// The next look can share a wake-up once an eighth of its class's period has passed since the last. More
/// frequent looks would cost more than the wake-ups that they save.
pub const LOOKS_PER_PERIOD: u64 = 8;
/// In a class with a long period, the next look can share a wake-up after this long already.
pub const LONGEST_LOOK_SPACING: Span = ms(10);
/// The work of a large burst is mostly forgotten after this many looks that find less.
pub const BURST_MEMORY: u64 = 8;
/// With this many waiters in one direction of a descriptor, some may have been abandoned.
pub const MANY_WAITERS: usize = 16;
/// Such a waiter is woken after this long. If it is still wanted, that costs it one poll.
pub const ABANDONED_AFTER: Span = ms(1000);

// Listening.

/// The reactor treats a shorter break-even time as this long, because no peer answers much sooner.
pub const LEAST_BREAK_EVEN: Span = us(500);
/// Listening goes on while traffic is this many times faster than it was when delayed. A smaller factor would
/// not do: the way of counting can make traffic seem 1.6 times faster although its rate has not changed.
pub const SPEED_UP_TO_GO_ON: f64 = 2.0;
/// A probe needs a larger factor, so that random traffic ends it after an event or two.
pub const SPEED_UP_TO_BEGIN: f64 = 4.0;
/// The most that one event adds to the credit, in break-even times. So a few hundred quick exchanges save up
/// enough credit to outlast a pause of 40 ms.
pub const MOST_CREDIT_PER_EVENT: f64 = 0.25;
/// A probe has found a waiting peer once it has earned this many break-even times of credit. Random traffic
/// hardly ever gets that far by chance.
pub const CREDIT_OF_SUCCESS: u64 = 4;
/// How long a probe for a blocked writer lasts, in break-even times. It is short, since the writer only has
/// to wake.
pub const REFILL_PROBE_LENGTH: f64 = 0.5;
/// The most looks that pass between two probes for a reply, while they keep failing. Failed probes then add an
/// eighth to the wake-ups.
pub const LONGEST_REPLY_BACKOFF: u32 = 7;
/// A failed probe for a blocked writer often costs several wake-ups, so it is made less often.
pub const LONGEST_REFILL_BACKOFF: u32 = 15;
/// Fewer bytes than this cannot have filled a buffer: a Unix stream holds 278 writes of one byte.
pub const SMALLEST_FULL_VOLUME: u64 = 256;
/// How many bytes a message counts for. A Unix datagram socket is full with 11 messages, which must count as a
/// full buffer.
pub const MESSAGE_VOLUME: u64 = 32;
/// After this many periods of listening, a class delays its events once, to measure the delayed rate again.
pub const FIRST_RECHECK_PERIODS: u64 = 16;
/// After each such measurement, the number of periods until the next grows by this factor, up to the most.
pub const RECHECK_GROWTH: u64 = 4;
pub const MOST_RECHECK_PERIODS: u64 = 1024;
