#include "plugin/cli/plan_command.h"

#include <charconv>
#include <cstdio>
#include <iostream>
#include <nlohmann/json.hpp>

#include "kvraid/erasure/plan.h"
#include "kvraid/settings/text.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

Status ParseRate(std::string_view text, double* rate) {
  text = Trim(text);
  const auto [end, error] = std::from_chars(text.begin(), text.end(), *rate);
  const std::string_view unit = Trim({end, text.end()});
  // A bare 1 more likely means 1% than that every device fails.
  if (error != std::errc() || (unit.empty() ? *rate >= 1 : unit != "%")) {
    return Status::InvalidArgument(
        "'" + std::string(text) +
        "' is not a percentage such as 1.5%, or a fraction such as 0.015");
  }
  if (!unit.empty()) *rate /= 100;
  return Status::OK();
}

Status Parse(const PlanArguments& arguments, PlanInput* input) {
  input->devices = arguments.devices;
  KVRAID_RETURN_IF_ERROR(
      WithContext("--size", ParseSize(arguments.size, &input->device_size)));
  KVRAID_RETURN_IF_ERROR(WithContext(
      "--failure-rate",
      ParseRate(arguments.failure_rate, &input->annual_failure_rate)));
  std::string_view speed = Trim(arguments.rebuild_speed);
  if (speed.ends_with("/s")) speed.remove_suffix(2);
  return WithContext("--rebuild-speed",
                     ParseSize(speed, &input->rebuild_speed));
}

std::string ThreeDigits(double number) {
  char text[32];
  std::snprintf(text, sizeof text, "%.3g", number);
  return text;
}

std::string CreateCommandFor(const PlanInput& input, const Geometry& geometry) {
  std::string command = "kvraid create --data " +
                        std::to_string(geometry.data) + " --parity " +
                        std::to_string(geometry.parity) + " ARRAY";
  for (int device = 1; device <= input.devices; ++device)
    command += " DEVICE" + std::to_string(device);
  return command;
}

void PrintJson(const PlanInput& input, const std::vector<Plan>& plans) {
  nlohmann::ordered_json report = {
      {"devices", input.devices},
      {"device_bytes", input.device_size},
      {"annual_failure_rate", input.annual_failure_rate},
      {"rebuild_seconds", RebuildSeconds(input)}};
  for (const Plan& plan : plans) {
    report["geometries"].push_back({{"data", plan.geometry.data},
                                    {"parity", plan.geometry.parity},
                                    {"usable_bytes", plan.usable_bytes},
                                    {"write_cost", plan.write_cost},
                                    {"mttdl_years", plan.years_to_data_loss}});
  }
  const Geometry& best = Recommend(plans).geometry;
  report["recommended"] = {{"data", best.data},
                           {"parity", best.parity},
                           {"command", CreateCommandFor(input, best)}};
  std::cout << report.dump(2) << '\n';
}

void PrintText(const PlanInput& input, const std::vector<Plan>& plans) {
  std::cout << input.devices << " x " << FormatSize(input.device_size)
            << ", of which " << ThreeDigits(100 * input.annual_failure_rate)
            << "% fail in a year; a rebuild takes "
            << ThreeDigits(RebuildSeconds(input) / 3600) << " hours.\n\n";
  std::vector<std::vector<std::string>> rows = {
      {"DATA", "PARITY", "USABLE", "WRITE COST", "MEAN YEARS TO DATA LOSS"}};
  for (const Plan& plan : plans) {
    rows.push_back({std::to_string(plan.geometry.data),
                    std::to_string(plan.geometry.parity),
                    FormatSize(plan.usable_bytes),
                    ThreeDigits(plan.write_cost) + "x",
                    ThreeDigits(plan.years_to_data_loss)});
  }
  PrintTable(rows);
  std::cout << "\nSpace and cost count parity, but not keys or garbage. The "
               "model takes failures\nto be independent, so use the years "
               "only to compare.\n";
  const Plan& best = Recommend(plans);
  std::cout << "\nRecommended: " << best.geometry.data << " data and "
            << best.geometry.parity << " parity, which holds "
            << FormatSize(best.usable_bytes) << " and survives the loss of any "
            << best.geometry.parity << ".\n\n  "
            << CreateCommandFor(input, best.geometry) << '\n';
}

}  // namespace

int PlanCommand(const PlanArguments& arguments, Format format) {
  PlanInput input;
  std::vector<Plan> plans;
  Status status = Parse(arguments, &input);
  if (status.ok()) status = ListPlans(input, &plans);
  if (!status.ok()) return Fail(status, kExitUsage);
  (format == Format::kJson ? PrintJson : PrintText)(input, plans);
  return 0;
}

}  // namespace kvraid
