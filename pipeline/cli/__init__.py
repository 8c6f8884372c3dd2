"""The `subdiv` command.

main               picks the subcommand, and turns errors into exit codes
sweep, solve, ...  a module for each subcommand in `main.COMMANDS`, with `add_arguments(parser)`
                   and `run(options)`, which returns the exit code
arguments          what argparse lacks: lists of ids, and flags that stand among KEY=VALUE words
instance_options   the options of the commands that read one instance file
notion_options     the option `--notions`
display/           one instance and its allocation, as text, as JSON and as a figure

Heavy imports stand inside the functions that need them, so that `--help` and a small `solve` start
at once.
"""
