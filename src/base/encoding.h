// Explicit little-endian encoding. Decoder checks every bound, so it is safe on damaged input.
#pragma once

#include <bit>
#include <concepts>
#include <cstring>
#include <string_view>

#include "src/base/bytes.h"
#include "src/base/error.h"

namespace fosterfs {

template <std::unsigned_integral T>
T load_le(const uint8_t* from) {
  T value = 0;
  if constexpr (std::endian::native == std::endian::little) {
    std::memcpy(&value, from, sizeof value);
  } else {
    for (size_t i = 0; i < sizeof value; ++i) value |= static_cast<T>(T{from[i]} << (8 * i));
  }
  return value;
}

template <std::unsigned_integral T>
void store_le(uint8_t* to, T value) {
  if constexpr (std::endian::native == std::endian::little) {
    std::memcpy(to, &value, sizeof value);
  } else {
    for (size_t i = 0; i < sizeof value; ++i) to[i] = static_cast<uint8_t>(value >> (8 * i));
  }
}

// Appends to a byte vector. A value must fit the width that it is given.
class Encoder {
 public:
  explicit Encoder(Bytes& out) : out_(out) {}

  Encoder& u8(uint64_t value) { return put<uint8_t>(value); }
  Encoder& u16(uint64_t value) { return put<uint16_t>(value); }
  Encoder& u32(uint64_t value) { return put<uint32_t>(value); }
  Encoder& u64(uint64_t value) { return put<uint64_t>(value); }

  // LEB128: seven bits a byte, lowest first.
  Encoder& varint(uint64_t value) {
    for (; value >= 0x80; value >>= 7) out_.push_back(static_cast<uint8_t>(value | 0x80));
    return u8(value);
  }

  Encoder& raw(ByteView bytes) {
    const size_t at = out_.size();
    out_.resize(at + bytes.size());
    copy_bytes(bytes, MutableBytes(out_).subspan(at));
    return *this;
  }

  // A varint length, then the bytes.
  Encoder& blob(ByteView bytes) { return varint(bytes.size()).raw(bytes); }
  Encoder& text(std::string_view string) { return blob(as_bytes(string)); }

 private:
  template <typename T>
  Encoder& put(uint64_t value) {
    FOSTERFS_CHECK(value <= std::numeric_limits<T>::max());
    out_.resize(out_.size() + sizeof(T));
    store_le<T>(&out_[out_.size() - sizeof(T)], static_cast<T>(value));
    return *this;
  }

  Bytes& out_;
};

// Reads what Encoder wrote. Running off the end throws kDamaged, naming `what`.
class Decoder {
 public:
  Decoder(ByteView bytes, const char* what) : rest_(bytes), what_(what) {}

  uint8_t u8() { return raw(1)[0]; }
  uint16_t u16() { return load_le<uint16_t>(raw(2).data()); }
  uint32_t u32() { return load_le<uint32_t>(raw(4).data()); }
  uint64_t u64() { return load_le<uint64_t>(raw(8).data()); }

  uint64_t varint() {
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
      require(shift < 64);
      const uint8_t byte = u8();
      value |= uint64_t{byte & 0x7fU} << shift;
      if (byte < 0x80) return value;
    }
  }

  ByteView raw(uint64_t size) {
    require(size <= rest_.size());
    const ByteView taken = rest_.first(size);
    rest_ = rest_.subspan(size);
    return taken;
  }

  ByteView blob() { return raw(varint()); }
  std::string_view text() { return as_text(blob()); }

  ByteView rest() const { return rest_; }
  bool done() const { return rest_.empty(); }

  // For the caller's own checks of what it has decoded.
  void require(bool condition) const {
    if (!condition) fail(kDamaged, "malformed {}", what_);
  }

 private:
  ByteView rest_;
  const char* what_;
};

}  // namespace fosterfs
