//! All that the rules go by.

use super::conditions::Conditions;
use super::job::Job;
use super::overruns::Overruns;
use super::room::Room;

pub struct Evidence<'a> {
    /// In order of arrival.
    pub jobs: &'a [Job],
    pub conditions: &'a Conditions,
    pub room: Room,
    pub overruns: Overruns<'a>,
}

impl<'a> Evidence<'a> {
    pub fn new(jobs: &'a [Job], conditions: &'a Conditions, processors: usize) -> Self {
        Self {
            jobs,
            conditions,
            room: Room::new(jobs, conditions, processors),
            overruns: Overruns::new(jobs, conditions, processors),
        }
    }
}
