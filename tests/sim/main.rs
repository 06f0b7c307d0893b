//! The scheduling code in virtual time, against the paper and against independent models.

mod as_live;
mod check;
mod optimum;
mod packed;
mod paper;
mod properties;
mod rules;
mod support;
mod tasks;
mod vectors;
