#pragma once

#include <functional>
#include <string>
#include <thread>

namespace fosterfs {

// Starts a thread that takes no signals, and that ps shows under the first 15 bytes of `name`.
std::thread start_thread(const std::string& name, std::function<void()> body);

}  // namespace fosterfs
