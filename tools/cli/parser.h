// Command lines. This wraps CLI11, which is slow to compile, and adds suggestions and completion.
// Option and Command are handles, valid while their Program lives.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tools/cli/console.h"

namespace CLI {  // NOLINT(readability-identifier-naming)
class App;
class Option;
}  // namespace CLI

namespace fosterfs {

struct Grammar;

class Option {
 public:
  explicit Option(CLI::Option* option) : option_(option) {}

  Option required() const;
  Option needs(Option other) const;
  Option excludes(std::initializer_list<Option> others) const;

 private:
  CLI::Option* option_;
};

// A name like "-f,--force" makes an option, and one like "MNT" an operand. An Error from any
// callback but the action is a usage error.
class Command {
 public:
  using Take = std::function<void(const std::string&)>;

  Command(CLI::App& app, Grammar& grammar) : app_(&app), grammar_(&grammar) {}

  // A command that has subcommands requires one.
  Command subcommand(const char* name, const char* summary) const;
  // Follows the options in --help.
  void footer(const std::string& text) const;
  // Command lines for the footer, without the program's name.
  void examples(std::initializer_list<const char*> lines) const;

  Option flag(const char* name, const char* help, std::function<void()> given) const;
  Option flag(const char* name, const char* help, bool& given) const;
  // Completion offers the words of a `type` like "data|log".
  Option value(const char* name, const char* type, const char* help, const Take& take) const;
  // Refuses an empty value, as from an unset shell variable, which must not stand for the default.
  Option text(const char* name, const char* type, const char* help, std::string& value) const;
  Option size(const char* name, const char* help, std::optional<uint64_t>& bytes) const;
  Option repeated(const char* name, const char* type, const char* help,
                  std::vector<std::string>& values) const;
  // A required one.
  void operand(const char* name, const char* help, std::string& value) const;
  // Takes all words after the operands, at least one, as they are. A "--" may come before them.
  void rest(const char* name, std::vector<std::string>& words) const;
  // The same, but there may be none.
  void optional_rest(const char* name, std::vector<std::string>& words) const;

  // Runs once the command line is read.
  void check(std::function<void()> check) const;
  // Returns the exit status, or throws.
  void action(std::function<int()> action) const;

 private:
  CLI::App* app_;
  Grammar* grammar_;
};

class Program {
 public:
  struct Statuses {
    int usage;
    int failure;
  };

  Program(const char* name, const char* summary, Statuses statuses);
  ~Program();

  Command top() const;
  Console& console() { return console_; }

  // Runs the action of the command that is named. With the first word --complete, it instead prints
  // what could stand in place of the last word: a line for each, with a tab and a description.
  int run(int argc, char** argv);

 private:
  Console console_;
  Statuses statuses_;
  std::unique_ptr<Grammar> grammar_;
};

}  // namespace fosterfs
