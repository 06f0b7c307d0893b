//! The energy that ratios are taken to.

use drowse::Report;
use drowse::sim::{self, Simulation};

pub struct Reference {
    pub joules: f64,
    /// Why it is only a lower bound, if it is not the optimum.
    pub note: Option<&'static str>,
}

pub fn reference(
    optimum: &Result<Report, sim::Error>,
    machine: &Simulation,
    workload: &sim::Workload,
) -> Result<Reference, sim::Error> {
    let note = match optimum {
        Ok(optimum) => {
            return Ok(Reference {
                joules: optimum.energy.modelled_joules,
                note: None,
            });
        }
        Err(sim::Error::NotPackable { .. }) => "one processor cannot hold these jobs",
        Err(sim::Error::OptimumTooLarge { .. }) => "these jobs are too many for it",
        Err(error) => return Err(error.clone()),
    };
    Ok(Reference {
        joules: machine.lower_bound(workload)?,
        note: Some(note),
    })
}
