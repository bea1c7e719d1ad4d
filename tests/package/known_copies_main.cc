#include <cstdio>
#include <cstdlib>
#include <map>
#include <string>

#include "tests/package/known_copies.h"

int main(int argc, char** argv) {
  namespace known = kvraid::known_copies;
  const std::map<std::string, decltype(&known::Write)> commands = {
      {"write", known::Write},
      {"check", known::Check},
      {"fill", known::Fill},
      {"check-filled", known::CheckFilled}};
  const auto command = commands.find(argc == 3 ? argv[1] : "");
  const known::Status status = command != commands.end()
                                   ? command->second(argv[2])
                                   : known::Status::InvalidArgument(
                                         "write|check|fill|check-filled PLACE");
  if (!status.ok()) std::fprintf(stderr, "%s\n", status.ToString().c_str());
  std::_Exit(status.ok() ? 0 : 1);
}
