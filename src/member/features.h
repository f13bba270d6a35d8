// What a volume uses beyond format 1. A volume gains a feature when it first uses it, or by
// Volume::upgrade_format(), and never loses one. New volumes have all that are known.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace fosterfs {

// A set of features, as one word. Format 1 refuses a word that is not zero, so every feature keeps
// that release from writing. The half in which a bit lies tells later releases what they may do
// with a volume whose feature they do not know.
class Features {
 public:
  static constexpr unsigned kPerKind = 32;

  constexpr Features() = default;
  constexpr explicit Features(uint64_t word) : word_(word) {}
  // A release that does not know this feature may read the volume, and must not write to it.
  static constexpr Features read_only_compatible(unsigned number) {
    return Features(uint64_t{1} << number);
  }
  // A release that does not know this feature must not read the volume either.
  static constexpr Features incompatible(unsigned number) {
    return Features(uint64_t{1} << (kPerKind + number));
  }

  constexpr uint64_t word() const { return word_; }
  constexpr bool empty() const { return word_ == 0; }
  constexpr bool contains(Features other) const { return (other.word_ & ~word_) == 0; }
  constexpr Features operator|(Features other) const { return Features(word_ | other.word_); }
  constexpr Features without(Features other) const { return Features(word_ & ~other.word_); }
  bool operator==(const Features&) const = default;

 private:
  uint64_t word_ = 0;
};

struct NamedFeature {
  Features feature;  // one bit
  std::string_view name;
};
using FeatureTable = std::span<const NamedFeature>;

// The features that this release knows.
FeatureTable known_features();
Features all_features(FeatureTable known = known_features());

// A feature that is not known is named by its kind and number, as in "incompatible-3".
std::vector<std::string> feature_names(Features features, FeatureTable known = known_features());

// Throws ENOTSUP, naming them, for incompatible features that are not known.
void require_readable(Features features, FeatureTable known = known_features());
// Throws ENOTSUP, naming them and the member at `path`, for any features that are not known.
void require_writable(Features features, const std::string& path,
                      FeatureTable known = known_features());

}  // namespace fosterfs
