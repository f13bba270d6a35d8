#include "src/base/error.h"

#include <syslog.h>

#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace fosterfs {

std::string describe_errno(int code) { return std::generic_category().message(code); }

void invariant_broken(const char* condition, const char* file, int line) {
  const std::string message = fmt::format("{}:{}: broken invariant: {}", file, line, condition);
  syslog(LOG_CRIT, "%s", message.c_str());
  fmt::print(stderr, "fosterfs: {}\n", message);
  std::abort();
}

}  // namespace fosterfs
