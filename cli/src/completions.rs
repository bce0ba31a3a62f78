//! `farsight completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::output;

/// Prints a script that completes this command's arguments in a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  source <(farsight completions bash)
  farsight completions fish > ~/.config/fish/completions/farsight.fish")]
pub struct Args {
    /// The shell to write the script for
    shell: Shell,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    // The generator panics if its writer fails, as a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Cli::command(), "farsight", &mut script);
    output::print(String::from_utf8(script)?.trim_end())
}
