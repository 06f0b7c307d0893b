//! The `drowse` command.

mod commands;
mod flags;
mod gauges;
mod glossary;
mod input;
mod live;
#[cfg(test)]
mod made_up;
mod memory;
mod output;
mod pictures;
mod render;
mod simulating;
mod status;
mod terminal;
mod workload;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use commands::{check, compare, doctor, run, simulate, stress};
use status::Status;

/// Runs jobs by their deadlines while cores sleep, and shows what that saves.
#[derive(Parser)]
#[command(
    name = "drowse",
    version,
    max_term_width = 100,
    after_help = "\
Examples:
  drowse stress                      generated load on this machine
  drowse stress --sweep              how much load this machine holds
  drowse doctor                      what this machine grants
  drowse run tasks.csv               your tasks, on real threads
  drowse compare tasks.csv           which policy to use; --help explains each
  drowse compare tasks.csv --live    what the sleeping cores save"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Simulate(simulate::Args),
    Compare(compare::Args),
    Check(check::Args),
    Stress(stress::Args),
    Doctor(doctor::Args),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(drowse completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

fn parse() -> Cli {
    let command = with_terms(Cli::command()).mut_subcommands(|command| {
        let command = match command.get_name() {
            "run" | "simulate" | "compare" | "stress" => with_terms(command),
            _ => command,
        };
        // A negative number goes to its flag's own check, which can say what is wrong with it.
        command.allow_negative_numbers(true)
    });
    Cli::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit())
}

fn with_terms(command: clap::Command) -> clap::Command {
    let examples = command.get_after_help().cloned().unwrap_or_default();
    command.after_help(format!("{}\n\n{examples}", glossary::TERMS))
}

fn main() -> ExitCode {
    let outcome = match parse().command {
        Command::Run(args) => run::main(&args),
        Command::Simulate(args) => simulate::main(&args),
        Command::Compare(args) => compare::main(&args),
        Command::Check(args) => check::main(&args),
        Command::Stress(args) => stress::main(&args),
        Command::Doctor(args) => doctor::main(&args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "drowse", &mut script);
            terminal::print(&String::from_utf8_lossy(&script)).map(|()| Status::Success)
        }
    };
    let status = outcome.unwrap_or_else(|error| {
        terminal::error(format_args!("{error:#}"));
        Status::BadInput
    });
    ExitCode::from(status as u8)
}
