#pragma once

#include <functional>
#include <string>
#include <thread>

namespace fosterfs {

// Starts a thread that takes no signals, and that ps shows under the first 15 bytes of `name`.
// Throws a shortage if the system has none to give.
std::thread start_thread(const std::string& name, std::function<void()> body);

// The same for a thread that nobody joins, but it returns false instead.
bool try_start_thread(const char* name, const std::function<void()>& body);

}  // namespace fosterfs
