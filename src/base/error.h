// The one error convention. An operating error throws Error, which holds an errno value and a
// sentence for the user. A broken invariant stops the process before it can write.
#pragma once

#include <fmt/core.h>

#include <cerrno>
#include <stdexcept>
#include <string>

#include "src/base/ids.h"

namespace fosterfs {

class Error : public std::runtime_error {
 public:
  Error(int code, const std::string& message) : std::runtime_error(message), code_(code) {}
  int code() const { return code_; }

 private:
  int code_;
};

// The code for stored bytes that fail a checksum or make no sense.
inline constexpr int kDamaged = EBADMSG;

template <typename... Args>
[[noreturn]] void fail(int code, fmt::format_string<Args...> format, Args&&... args) {
  throw Error(code, fmt::format(format, std::forward<Args>(args)...));
}

// The system's words for an errno value.
std::string describe_errno(int code);

// Throws the current errno, as "<message>: <the system's words>".
template <typename... Args>
[[noreturn]] void fail_errno(fmt::format_string<Args...> format, Args&&... args) {
  const int code = errno;
  fail(code, "{}: {}", fmt::format(format, std::forward<Args>(args)...), describe_errno(code));
}

[[noreturn]] void invariant_broken(const char* condition, const char* file, int line);

}  // namespace fosterfs

// Stays on in release builds. Never use it on stored or user-supplied bytes.
#define FOSTERFS_CHECK(condition) \
  ((condition) ? void() : ::fosterfs::invariant_broken(#condition, __FILE__, __LINE__))

template <typename Tag>
struct fmt::formatter<fosterfs::Id<Tag>> : fmt::formatter<uint64_t> {
  auto format(fosterfs::Id<Tag> id, format_context& context) const {
    auto out = context.out();
    for (const char digit : std::to_string(id.value())) *out++ = digit;
    return out;
  }
};
