// The subcommands of kvraid-bench. Each takes the arguments from its own name
// on, and returns the exit status.

#ifndef KVRAID_BENCH_CLI_COMMANDS_H_
#define KVRAID_BENCH_CLI_COMMANDS_H_

namespace kvraid::bench {

inline constexpr int kExitFailure = 1;
inline constexpr int kExitUsage = 2;

int AmplificationCommand(int argc, char** argv);
int CatalogCommand(int argc, char** argv);
int YcsbCommand(int argc, char** argv);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_CLI_COMMANDS_H_
