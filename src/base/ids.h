#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <limits>
#include <string>

namespace fosterfs {

// A 64-bit number that mixes with no other kind. Zero means "none".
template <typename Tag>
class Id {
 public:
  constexpr Id() = default;
  constexpr explicit Id(uint64_t value) : value_(value) {}
  static constexpr Id max() { return Id(std::numeric_limits<uint64_t>::max()); }

  constexpr uint64_t value() const { return value_; }
  constexpr explicit operator bool() const { return value_ != 0; }
  constexpr auto operator<=>(const Id&) const = default;
  constexpr Id operator+(uint64_t distance) const { return Id(value_ + distance); }
  constexpr uint64_t operator-(Id other) const { return value_ - other.value_; }

 private:
  uint64_t value_ = 0;
};

// A position in the log. Every record has its own, and none is ever issued twice.
using Lsn = Id<struct LsnTag>;
// Page n lies at byte n * kPageSize of the data device.
using PageId = Id<struct PageIdTag>;
using InodeId = Id<struct InodeIdTag>;

struct PageRange {
  PageId first;
  uint64_t count = 0;

  constexpr PageId end() const { return first + count; }
  constexpr bool contains(PageId page) const { return page >= first && page < end(); }
  constexpr bool operator==(const PageRange&) const = default;
};

// The UUID that every member of a volume carries.
struct VolumeId {
  std::array<uint8_t, 16> bytes{};

  static VolumeId random();
  std::string to_string() const;
  // Seeds checksums, so that another volume's pages never verify.
  uint64_t seed() const;
  bool operator==(const VolumeId&) const = default;
};

// From the kernel's generator.
uint64_t random_number();

}  // namespace fosterfs

template <typename Tag>
struct std::hash<fosterfs::Id<Tag>> {
  size_t operator()(fosterfs::Id<Tag> id) const noexcept { return id.value(); }
};
