//! Running code that borrows on a thread that is already there.
#![allow(unsafe_code)]

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use super::backend::Latch;

type Code<'a> = Box<dyn FnOnce() + Send + 'a>;

/// Fields drop in order, so the latch opens only once the code is gone.
struct Loan<'a> {
    code: Option<Code<'a>>,
    _returned: OnDrop<fn(&Latch)>,
}

struct OnDrop<F: Fn(&Latch)>(Arc<Latch>, F);

impl<F: Fn(&Latch)> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.1(&self.0);
    }
}

/// Gives `code` to `send`, and returns once it has been run or dropped, on whichever thread.
pub(crate) fn lend(code: Code<'_>, send: impl FnOnce(Code<'static>)) {
    let latch = Arc::new(Latch::default());
    let _wait = OnDrop(Arc::clone(&latch), |latch| _ = latch.wait(Duration::MAX));
    // SAFETY: only the lifetime changes. `_wait` keeps this call from returning, or unwinding, until
    // the loan has been dropped, which is after `code` has been consumed or dropped. So nothing that
    // it borrows is used after this call.
    let code = unsafe { mem::transmute::<Code<'_>, Code<'static>>(code) };
    let loan = Loan {
        code: Some(code),
        _returned: OnDrop(latch, Latch::open),
    };
    send(Box::new(move || {
        let mut loan = loan;
        if let Some(code) = loan.code.take() {
            code();
        }
    }));
}
