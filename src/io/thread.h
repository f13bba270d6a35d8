#pragma once

#include <functional>
#include <string>
#include <thread>

namespace fosterfs {

// Starts a thread that takes no signals, and that ps shows under the first 15 bytes of `name`.
// Nobody can join it. Throws a shortage if the system has none to give.
void start_detached_thread(const std::string& name, std::function<void()> body);

// The same, but it returns false instead.
bool try_start_thread(const char* name, const std::function<void()>& body);

// The same, for a caller who will join it. A thread that has left a hung I/O in io_uring cannot
// finish exiting, so the one that is returned is a second, which only waits for `body` to end.
std::thread start_thread(const std::string& name, std::function<void()> body);

}  // namespace fosterfs
