#include "bench/ycsb/workload.h"

#include <algorithm>
#include <numeric>

#include "devices/base/random_id.h"

namespace kvraid::ycsb {
namespace {

constexpr uint64_t kMaxValueSize = 256 << 20;

void GetRecords(Properties& properties, Workload* workload) {
  properties.Get("recordcount", &workload->records);
  Requests& requests = workload->requests;
  properties.Get("insertstart", &requests.first, 0, workload->records);
  requests.count = workload->records - requests.first;
  properties.Get("insertcount", &requests.count, 0, requests.count);
  properties.GetChoice("insertorder", &workload->ordered_keys,
                       {"hashed", "ordered"});
  properties.Get("zeropadding", &workload->key_digits, 0, 4096);

  properties.Get("fieldcount", &workload->fields, 1, 1 << 16);
  Lengths& lengths = workload->field_lengths;
  properties.GetChoice("fieldlengthdistribution", &lengths.shape,
                       {"uniform", "zipfian", "constant"});
  properties.Get("fieldlength", &lengths.most, 1,
                 kMaxValueSize / workload->fields);
  properties.Get("minfieldlength", &lengths.least, 1);
  properties.GetChoice("fieldcontent", &workload->content,
                       {"random", "json", "log", "prose"});
}

void GetOperations(Properties& properties, Workload* workload) {
  properties.Get("operationcount", &workload->operations);
  constexpr const char* kNames[kOperations] = {
      "readproportion", "updateproportion", "insertproportion",
      "scanproportion", "readmodifywriteproportion"};
  for (int i = 0; i < kOperations; ++i) {
    properties.Get(kNames[i], &workload->proportions[i], 1e9);
  }
  Requests& requests = workload->requests;
  properties.GetChoice("requestdistribution", &requests.shape,
                       {"uniform", "zipfian", "latest", "hotspot"});
  properties.Get("hotspotdatafraction", &requests.hot_data, 1);
  properties.Get("hotspotopnfraction", &requests.hot_operations, 1);
  Lengths& lengths = workload->scan_lengths;
  properties.GetChoice("scanlengthdistribution", &lengths.shape,
                       {"uniform", "zipfian", "constant"});
  properties.Get("maxscanlength", &lengths.most, 1);
  properties.Get("minscanlength", &lengths.least, 1);
}

void GetClient(Properties& properties, Workload* workload) {
  properties.Get("threadcount", &workload->threads, 1, 4096);
  properties.Get("maxexecutiontime", &workload->max_seconds, 1e9);
  properties.Get("target", &workload->rate, 1e9);
  properties.Get("status", &workload->show_status);
  workload->seed = RandomId() >> 32;
  properties.Get("seed", &workload->seed);
  properties.Get("sync", &workload->sync);
  properties.Get("warmup", &workload->warm_up);
  properties.Get("warmuptime", &workload->warm_up_seconds, 1e9);
  properties.Get("hostdevice", &workload->host_device);
}

// Marks as understood the properties that change nothing here, where a record
// is one value and is always checked.
void AcceptTheRest(Properties& properties) {
  int workload_class = 0;
  properties.GetChoice("workload", &workload_class,
                       {"site.ycsb.workloads.CoreWorkload",
                        "com.yahoo.ycsb.workloads.CoreWorkload"});
  bool flag = false;
  for (const char* name :
       {"readallfields", "writeallfields", "dataintegrity"}) {
    properties.Get(name, &flag);
  }
}

Status CheckLengths(const Lengths& lengths, const char* problem) {
  const bool possible = lengths.least <= lengths.most ||
                        lengths.shape == Lengths::Shape::kConstant;
  return possible ? Status::OK() : Status::InvalidArgument(problem);
}

}  // namespace

Status Workload::From(Properties& properties, Workload* workload) {
  *workload = {};
  GetRecords(properties, workload);
  GetOperations(properties, workload);
  GetClient(properties, workload);
  AcceptTheRest(properties);
  KVRAID_RETURN_IF_ERROR(properties.error());
  KVRAID_RETURN_IF_ERROR(CheckLengths(workload->field_lengths,
                                      "minfieldlength exceeds fieldlength"));
  KVRAID_RETURN_IF_ERROR(CheckLengths(workload->scan_lengths,
                                      "minscanlength exceeds maxscanlength"));

  auto& proportions = workload->proportions;
  const double sum = std::reduce(proportions.begin(), proportions.end());
  if (sum == 0) return Status::InvalidArgument("every proportion is 0");
  for (double& proportion : proportions) proportion /= sum;
  // YCSB's estimate, bounded so that few draws miss the records that exist.
  workload->requests.expected_inserts = static_cast<uint64_t>(
      std::min(2 * proportions[kInsert] * workload->operations,
               100.0 * workload->records));
  return Status::OK();
}

Status Workload::Check(Phase phase) const {
  if (requests.count == 0) {
    return Status::InvalidArgument("there are no records; set recordcount");
  }
  if (phase == Phase::kRun && operations == 0 && max_seconds == 0) {
    return Status::InvalidArgument("set operationcount or maxexecutiontime");
  }
  return Status::OK();
}

bool Workload::TimesSettling(Phase phase) const {
  const double reads =
      proportions[kRead] + proportions[kScan] + proportions[kReadModifyWrite];
  return phase == Phase::kLoad || (reads == 0 && !sync);
}

}  // namespace kvraid::ycsb
