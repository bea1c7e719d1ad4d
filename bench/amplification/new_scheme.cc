#include "bench/amplification/new_scheme.h"

#include <algorithm>

#include "bench/amplification/array_scheme.h"
#include "bench/amplification/stateless_schemes.h"

namespace kvraid::bench {
namespace {

// Refuses an option that the scheme would ignore, since the result would then
// be mislabelled. `standalone` says that it is one of kStandaloneSchemes.
Status CheckOptionsApply(const SchemeOptions& options, bool standalone) {
  const std::string& name = options.name;
  const struct {
    const char* flag;
    bool given;
    bool applies;
  } uses[] = {
      {"--pack", options.pack.has_value(), name == "kvraid"},
      {"--option", !options.array_options.empty(), name == "kvraid"},
      {"--finder-entries", options.finder_entries.has_value(),
       name == "stripefinder"},
      {"--metadata-clones", options.metadata_clones.has_value(),
       name == "kvmd-packing"},
      {"--crash-safe", options.crash_safe, standalone},
      {"--config", !options.config_file.empty(), name == "kvmd"},
      {"--old-value-known", options.old_value_known, name == "small-write"},
  };
  for (const auto& use : uses) {
    if (use.given && !use.applies) {
      return Status::InvalidArgument(std::string(use.flag) +
                                     " does not apply to the scheme " + name);
    }
  }
  return Status::OK();
}

}  // namespace

std::vector<std::string> SchemeNames() {
  std::vector<std::string> names;
  for (const auto& scheme : kStandaloneSchemes) names.emplace_back(scheme.name);
  names.insert(names.end(), {"kvmd", "small-write", "kvraid"});
  return names;
}

Status NewScheme(const SchemeOptions& options, uint64_t bytes,
                 std::unique_ptr<Scheme>* scheme) {
  KVRAID_RETURN_IF_ERROR(options.geometry.Validate(SIZE_MAX));
  const auto mechanism = MechanismOf(options.name);
  KVRAID_RETURN_IF_ERROR(CheckOptionsApply(options, mechanism.has_value()));
  if (mechanism) return NewKvmdScheme(options, *mechanism, scheme);
  if (options.name == "kvmd") {
    return options.config_file.empty()
               ? Status::InvalidArgument("the scheme kvmd needs --config")
               : NewKvmdScheme(options, {}, scheme);
  }
  if (options.name == "small-write")
    return NewSmallWriteScheme(options, scheme);
  if (options.name == "kvraid") return NewArrayScheme(options, bytes, scheme);
  return Status::InvalidArgument("no scheme is called " + options.name);
}

}  // namespace kvraid::bench
