#include "bench/ycsb/texts.h"

#include <cmath>
#include <initializer_list>
#include <string_view>

#include "devices/base/mix.h"

namespace kvraid {
namespace {

// Appends made-up text to a string. No call takes two random draws as
// arguments, since compilers differ in the order in which they evaluate those.
class TextWriter {
 public:
  explicit TextWriter(uint64_t seed) : state_(Mix(seed)), clock_(seed * 1000) {}

  std::string& text() { return text_; }

  void Order() {
    Number(R"({"order":)", 100'000'000);
    Time(R"(,"placed":")", Below(uint64_t{1} << 31));
    Number(R"(","buyer":{"account":)", 1'000'000);
    Word(R"(,"name":")");
    Choice(R"(","region":")", {"north", "south", "east", "west", "islands"});
    Choice(R"("},"state":")", {"open", "paid", "packed", "sent", "refunded"});
    Number(R"(","lines":[{"article":"A-)", 50'000);
    Number(R"(","quantity":)", 12);
    Number(R"(,"unit_price_cents":)", 20'000);
    Choice(R"(}],"payment":{"kind":")", {"card", "invoice", "transfer"});
    Number(R"(","reference":")", 1'000'000'000'000);
    Choice(R"("},"gift_wrapped":)", {"false", "false", "true"});
    Number(R"(,"source":"storefront/desktop 4.)", 20);
    text_ += "\"}\n";
  }

  void LogLine() {
    Time("", clock_ += Below(200));
    Choice(" ", {"INFO", "INFO", "INFO", "INFO", "DEBUG", "WARN"});
    Number(" [worker-", 16);
    Number("] client=10.4.", 32);
    Number(".", 256);
    Choice(" ", {"GET", "GET", "GET", "POST", "DELETE"});
    Choice(" /api/v2/", {"accounts", "articles", "baskets", "search"});
    Word("/");
    Choice(" status=", {"200", "200", "200", "200", "304", "404", "500"});
    Number(" bytes=", 40'000);
    Number(" elapsed_ms=", 300);
    text_ += '\n';
  }

  void Sentence() {
    for (uint64_t words = 5 + Below(20); words > 0; --words)
      Word(Below(12) == 0 ? ", " : " ");
    text_ += '.';
  }

 private:
  uint64_t Below(uint64_t bound) { return Mix(++state_) % bound; }

  // Number(), Choice() and Word() append `before`, and then what they have
  // drawn.
  void Number(std::string_view before, uint64_t bound) {
    text_.append(before).append(std::to_string(Below(bound)));
  }
  void Choice(std::string_view before,
              std::initializer_list<std::string_view> choices) {
    text_.append(before).append(choices.begin()[Below(choices.size())]);
  }
  // The frequent words are the short ones.
  void Word(std::string_view before) {
    constexpr double kWords = 20'000;
    constexpr std::string_view kConsonants = "tttnnssrrhhldcmfpgwb";
    constexpr std::string_view kVowels = "eeeaaoiiu";
    const auto rank = static_cast<uint64_t>(
        std::pow(kWords, static_cast<double>(Below(1 << 20)) / (1 << 20)));
    text_.append(before);
    for (uint64_t letters = Mix(rank), left = rank; left > 0; left /= 14) {
      text_ += kConsonants[letters % kConsonants.size()];
      text_ += kVowels[(letters >> 8) % kVowels.size()];
      letters >>= 16;
    }
  }

  void Time(std::string_view before, uint64_t ms) {
    const auto add = [this](const char* mark, uint64_t number, uint64_t bound) {
      text_.append(mark).append(std::to_string(bound + number), 1);
    };
    text_.append(before);
    add("2031-05-", ms / 86'400'000 % 28 + 1, 100);
    add("T", ms / 3'600'000 % 24, 100);
    add(":", ms / 60'000 % 60, 100);
    add(":", ms / 1000 % 60, 100);
    add(".", ms % 1000, 1000);
  }

  uint64_t state_;
  uint64_t clock_;  // Milliseconds.
  std::string text_;
};

}  // namespace

std::string MakeText(TextKind kind, uint64_t seed, size_t size) {
  TextWriter writer(seed);
  while (writer.text().size() < size) {
    if (kind == TextKind::kJson) writer.Order();
    if (kind == TextKind::kLog) writer.LogLine();
    if (kind == TextKind::kProse) writer.Sentence();
  }
  return std::move(writer.text());
}

}  // namespace kvraid
