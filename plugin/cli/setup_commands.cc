#include "plugin/cli/setup_commands.h"

#include <cstdio>
#include <iostream>
#include <nlohmann/json.hpp>

#include "kvraid/settings/text.h"
#include "kvraid/setup/create.h"
#include "kvraid/setup/destroy.h"
#include "mapping/mount/placeholder.h"
#include "plugin/admin/control.h"
#include "plugin/cli/status_output.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

// Prints the array's status. Unlike `kvraid status` this takes the array, which
// makes the placeholders on the host.
int ShowSummary(const std::string& array) {
  Message status;
  if (Status asked = Ask(array, {{"operation", "status"}}, &status);
      !asked.ok()) {
    return Fail(asked);
  }
  PrintStatus(status);
  return 0;
}

// Checks each NAME=VALUE in `words`, and adds it to `values` under the option's
// canonical name.
Status ParseAssignments(const std::vector<std::string>& words,
                        Message* values) {
  for (const std::string& word : words) {
    std::vector<Setting> settings;
    const OptionInfo* option = nullptr;
    if (!ParseSettings(word, &settings).ok() || settings.size() != 1)
      return Status::InvalidArgument("expected NAME=VALUE, not " +
                                     Quoted(word));
    KVRAID_RETURN_IF_ERROR(FindOption(settings[0].name, &option));
    KVRAID_RETURN_IF_ERROR(ArrayOptions().Set(option->name, settings[0].value));
    (*values)[std::string(option->name)] = settings[0].value;
  }
  return Status::OK();
}

Status SaveOptions(const std::string& root, const Message& values) {
  std::unique_ptr<HostDirectory> host;
  KVRAID_RETURN_IF_ERROR(HostDirectory::CheckIsHostDirectory(root));
  KVRAID_RETURN_IF_ERROR(HostDirectory::Open(root, Role::kReader, &host));
  for (const auto& [name, value] : values.items())
    KVRAID_RETURN_IF_ERROR(host->ChangeOption(name, value.get<std::string>()));
  return Status::OK();
}

bool IsConfirmed(const std::string& root) {
  std::string names;
  if (Message status; FetchStatus(root, /*count=*/false, &status).ok()) {
    for (const Message& database : status["databases"])
      names +=
          (names.empty() ? ": " : ", ") + database["path"].get<std::string>();
  }
  std::fprintf(stderr,
               "This erases the devices of %s, and all that it holds%s.\nType "
               "yes to go on: ",
               Printable(root).c_str(),
               Printable(Abridged(names, 400)).c_str());
  std::string answer;
  if (!std::getline(std::cin, answer)) std::fputs("\n", stderr);
  return Lowercase(Trim(answer)) == "yes";
}

}  // namespace

int CreateCommand(const std::string& array, const ArrayPlan& plan) {
  Status status = CreateArray(array, plan);
  // Any placeholders there belong to an array that has just been overwritten.
  if (status.ok()) status = RemoveAllPlaceholders(CanonicalPath(array));
  return status.ok() ? ShowSummary(array) : Fail(status);
}

int AssembleCommand(const std::string& array,
                    const std::vector<std::string>& devices, bool accept_loss) {
  Losses losses;
  Status status =
      AssembleArray(array, devices, {}, accept_loss ? &losses : nullptr);
  if (status.ok() && accept_loss)
    status = Array::AcceptLosses(array, {}, &losses);
  for (const std::string& loss : losses)
    std::printf("given up: %s\n", Printable(loss).c_str());
  return status.ok() ? ShowSummary(array) : Fail(status);
}

int SetCommand(const std::string& array,
               const std::vector<std::string>& settings, Format format) {
  const std::string root = CanonicalPath(array);
  Message values = Message::object();
  Message answer;
  if (Status status = ParseAssignments(settings, &values); !status.ok())
    return Fail(status, kExitUsage);
  if (Status status = SaveOptions(root, values); !status.ok())
    return Fail(status);
  const Status told =
      AskHolder(root, {{"operation", "set"}, {"options", values}},
                IgnoreProgress, &answer);
  if (!told.ok() && !told.IsNotFound())
    return Fail(WithContext(
        "saved for the next open, but the application was not told", told));

  Message report = {{"options", Message::array()}};
  for (const auto& [name, value] : values.items()) {
    const OptionInfo* option = nullptr;
    FindOption(name, &option).PermitUncheckedError();
    const bool now = told.IsNotFound() || option->copy_live != nullptr;
    const bool overridden =
        told.ok() && std::count(answer["overridden"].begin(),
                                answer["overridden"].end(), name) > 0;
    report["options"].push_back({{"name", name},
                                 {"value", value},
                                 {"in_effect", now},
                                 {"overridden", overridden}});
    if (format == Format::kJson) continue;
    std::printf(
        "%s = %s: %s%s\n", name.c_str(),
        Printable(value.get<std::string>()).c_str(),
        told.IsNotFound() ? "saved; the array is idle"
        : now             ? "saved, and in effect now"
              : "saved, but not in effect until the application is restarted",
        overridden
            ? "; when it starts, its KVRAID_OPTIONS or `run -o` overrides this"
            : "");
  }
  if (format == Format::kJson) PrintJson(report);
  return 0;
}

int DestroyCommand(const std::string& array, bool confirmed, Format format) {
  const std::string root = CanonicalPath(array);
  if (Status status = HostDirectory::CheckIsHostDirectory(root); !status.ok())
    return Fail(status);
  if (!confirmed && !IsConfirmed(root))
    return Fail(Status::Aborted("nothing was erased; in a script, give --yes"));
  DestroyReport report;
  Status status = DestroyArray(root, &report);
  if (status.ok()) status = RemoveAllPlaceholders(root);
  const bool removed = status.ok() && rmdir(root.c_str()) == 0;
  if (format == Format::kJson) {
    if (status.ok())
      PrintJson({{"erased", report.erased},
                 {"not_erased", report.absent},
                 {"directory_removed", removed}});
  } else {
    for (const std::string& path : report.erased)
      std::printf("erased: %s\n", Printable(path).c_str());
    for (size_t i = 0; status.ok() && i < report.absent.size(); ++i)
      std::printf("not erased: %s\n", Printable(report.absent[i]).c_str());
    if (status.ok() && !removed)
      std::printf("%s is now an ordinary directory\n", Printable(root).c_str());
  }
  return status.ok() ? 0 : Fail(status);
}

}  // namespace kvraid
