#include "tools/cli/parser.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include "src/base/error.h"
#include "tools/cli/suggestion.h"
#include "tools/cli/units.h"

namespace fosterfs {

struct Grammar {
  // What CLI11 does not know of a command.
  struct Extras {
    std::vector<std::function<void()>> checks;
    std::function<int()> action;
    std::vector<std::string>* rest = nullptr;
    std::string rest_name;
    bool rest_is_optional = false;
  };

  Grammar(const char* name, const char* summary) : app(summary, name) {}

  CLI::App app;
  std::map<const CLI::App*, Extras> extras;
};

namespace {

using Words = std::vector<std::string>;
// Each with its description.
using Choices = std::map<std::string, std::string>;

std::string full_name(const CLI::App& command) {
  const CLI::App* parent = command.get_parent();
  return (parent == nullptr ? "" : full_name(*parent) + ' ') + command.get_name();
}

Choices subcommands_of(const CLI::App& command) {
  Choices choices;
  for (const CLI::App* sub : command.get_subcommands({})) {
    choices[sub->get_name()] = sub->get_description();
  }
  return choices;
}

Choices options_of(const CLI::App& command) {
  Choices choices;
  for (const CLI::Option* option : command.get_options()) {
    for (const auto& name : option->get_snames()) choices['-' + name] = option->get_description();
    for (const auto& name : option->get_lnames()) choices["--" + name] = option->get_description();
  }
  return choices;
}

[[noreturn]] void refuse_word(const CLI::App& command, const char* kind, const std::string& word,
                              const Choices& choices) {
  Words names;
  for (const auto& choice : choices) names.push_back(choice.first);
  const std::string hint = suggestion(word, names);
  fail(EINVAL, "unknown {} '{}'; {}", kind, word,
       hint.empty() ? fmt::format("see {} --help", full_name(command)) : hint);
}

// Follows a command line from the left, and refuses the first word that the grammar lacks.
class Walk {
 public:
  Walk(Grammar& grammar, const Words& words) : grammar_(grammar), command_(&grammar.app) {
    for (const std::string& word : words) {
      if (rest_.empty() && take(word)) {
        head_.push_back(word);
      } else {
        rest_.push_back(word);
      }
    }
  }

  const CLI::App& command() const { return *command_; }
  // The words for CLI11, and those for Command::rest.
  const Words& head() const { return head_; }
  const Words& rest() const { return rest_; }

  Choices completions(const std::string& partial) const {
    if (!rest_.empty() || options_ended_) return {};
    if (awaited_ == nullptr) {
      return partial.starts_with('-') ? options_of(*command_) : subcommands_of(*command_);
    }
    const Words values = CLI::detail::split(awaited_->get_type_name(), '|');
    Choices choices;
    for (const std::string& value : values.size() > 1 ? values : Words()) choices[value];
    return choices;
  }

 private:
  // Returns false for the first word of the rest.
  bool take(const std::string& word) {
    if (std::exchange(awaited_, nullptr) != nullptr) return true;
    if (options_ended_ || word.size() < 2 || word[0] != '-') return take_operand(word);
    if (word == "--") {
      options_ended_ = true;
    } else if (word[1] == '-') {
      const std::string name = word.substr(0, word.find('='));
      take_option(name, name, /*is_last=*/name == word);
    } else {
      for (size_t at = 1; at < word.size(); ++at) {
        if (take_option({'-', word[at]}, word, /*is_last=*/at + 1 == word.size())) break;
      }
    }
    return true;
  }

  // Returns whether it has a value.
  bool take_option(const std::string& name, const std::string& typed, bool is_last) {
    const CLI::Option* option = command_->get_option_no_throw(name);
    if (option == nullptr) refuse_word(*command_, "option", typed, options_of(*command_));
    const bool has_value = option->get_items_expected_max() > 0;
    if (has_value && is_last) awaited_ = option;
    return has_value;
  }

  bool take_operand(const std::string& word) {
    if (const Choices subcommands = subcommands_of(*command_); !subcommands.empty()) {
      if (!subcommands.contains(word)) refuse_word(*command_, "command", word, subcommands);
      command_ = command_->get_subcommand(word);
      return true;
    }
    const auto wanted =
        command_->get_options([](const CLI::Option* one) { return one->get_positional(); }).size();
    if (operands_++ < wanted) return true;
    if (grammar_.extras[command_].rest != nullptr) return false;
    fail(EINVAL, "'{}' is one word too many; quote a value with spaces, or see {} --help", word,
         full_name(*command_));
  }

  Grammar& grammar_;
  const CLI::App* command_;
  const CLI::Option* awaited_ = nullptr;  // whose value comes next
  size_t operands_ = 0;
  bool options_ended_ = false;
  Words head_;
  Words rest_;
};

void complete(Grammar& grammar, Words words) {
  const std::string partial = words.empty() ? "" : words.back();
  if (!words.empty()) words.pop_back();
  for (const auto& [choice, description] : Walk(grammar, words).completions(partial)) {
    if (choice.starts_with(partial)) print(fmt::format("{}\t{}\n", choice, description));
  }
}

// Returns the action, or none if there is nothing more to do.
std::function<int()> parse(Grammar& grammar, const Words& words) {
  const Walk walk(grammar, words);
  const Grammar::Extras& extras = grammar.extras[&walk.command()];
  const std::string see = fmt::format("see {} --help", full_name(walk.command()));
  try {
    Words reversed(walk.head().rbegin(), walk.head().rend());
    if (!reversed.empty() && reversed.front() == "--") reversed.erase(reversed.begin());
    grammar.app.parse(reversed);
  } catch (const CLI::CallForVersion& version) {
    print_line(version.what());
    return nullptr;
  } catch (const CLI::Success&) {
    const CLI::App* parent = walk.command().get_parent();
    print(walk.command().help(parent == nullptr ? "" : full_name(*parent)));
    return nullptr;
  } catch (const CLI::ParseError& error) {
    fail(EINVAL, "{}; {}", error.what(), see);
  }
  if (extras.rest != nullptr) {
    if (walk.rest().empty() && !extras.rest_is_optional) {
      fail(EINVAL, "{} is required; {}", extras.rest_name, see);
    }
    *extras.rest = walk.rest();
  }
  for (const auto& check : extras.checks) check();
  FOSTERFS_CHECK(extras.action != nullptr);
  return extras.action;
}

// Adds the words that CLI11 never sees to the line of usage.
class Formatter final : public CLI::Formatter {
 public:
  explicit Formatter(Grammar& grammar) : grammar_(grammar) { column_width(28); }

  std::string make_usage(const CLI::App* app, std::string name) const override {
    std::string usage = CLI::Formatter::make_usage(app, std::move(name));
    const Grammar::Extras& extras = grammar_.extras[app];
    if (extras.rest == nullptr) return usage;
    const std::string words = extras.rest_name + "...";
    usage.insert(usage.size() - 1,
                 " [--] " + (extras.rest_is_optional ? '[' + words + ']' : words));
    return usage;
  }

 private:
  Grammar& grammar_;
};

}  // namespace

Option Option::required() const { return Option(option_->required()); }

Option Option::needs(Option other) const { return Option(option_->needs(other.option_)); }

Option Option::excludes(std::initializer_list<Option> others) const {
  for (const Option other : others) option_->excludes(other.option_);
  return *this;
}

Command Command::subcommand(const char* name, const char* summary) const {
  app_->require_subcommand(1);
  return {*app_->add_subcommand(name, summary)->require_subcommand(0, 1)->footer(""), *grammar_};
}

void Command::footer(const std::string& text) const { app_->footer(text); }

void Command::examples(std::initializer_list<const char*> lines) const {
  std::string text = "Examples:";
  for (const char* line : lines) text += fmt::format("\n  {} {}", grammar_->app.get_name(), line);
  footer(text);
}

Option Command::flag(const char* name, const char* help, std::function<void()> given) const {
  return Option(app_->add_flag_callback(name, std::move(given), help));
}

Option Command::flag(const char* name, const char* help, bool& given) const {
  return flag(name, help, [&given] { given = true; });
}

Option Command::value(const char* name, const char* type, const char* help,
                      const Take& take) const {
  return Option(app_->add_option_function<std::string>(name, take, help)->type_name(type));
}

Option Command::text(const char* name, const char* type, const char* help,
                     std::string& value) const {
  return this->value(name, type, help, [name, &value](const std::string& given) {
    if (given.empty()) fail(EINVAL, "{} cannot be empty", name);
    value = given;
  });
}

Option Command::size(const char* name, const char* help, std::optional<uint64_t>& bytes) const {
  return value(name, "SIZE", help,
               [name, &bytes](const std::string& given) { bytes = parse_size(given, name); });
}

// One string a time: read into a vector, CLI11 would swallow operands and split at brackets.
Option Command::repeated(const char* name, const char* type, const char* help,
                         std::vector<std::string>& values) const {
  CLI::Option* option = app_->add_option(name)->description(help)->type_name(type);
  option->multi_option_policy(CLI::MultiOptionPolicy::TakeAll);
  check([option, &values] { values = option->results(); });
  return Option(option);
}

void Command::operand(const char* name, const char* help, std::string& value) const {
  text(name, "", help, value).required();
}

void Command::rest(const char* name, std::vector<std::string>& words) const {
  grammar_->extras[app_].rest = &words;
  grammar_->extras[app_].rest_name = name;
}

void Command::optional_rest(const char* name, std::vector<std::string>& words) const {
  rest(name, words);
  grammar_->extras[app_].rest_is_optional = true;
}

void Command::check(std::function<void()> check) const {
  grammar_->extras[app_].checks.push_back(std::move(check));
}

void Command::action(std::function<int()> action) const {
  grammar_->extras[app_].action = std::move(action);
}

Program::Program(const char* name, const char* summary, Statuses statuses)
    : console_(name), statuses_(statuses), grammar_(std::make_unique<Grammar>(name, summary)) {
  grammar_->app.formatter(std::make_shared<Formatter>(*grammar_));
  grammar_->app.set_version_flag("-V,--version", fmt::format("{} {}", name, FOSTERFS_VERSION));
}

Program::~Program() = default;

Command Program::top() const { return {grammar_->app, *grammar_}; }

int Program::run(int argc, char** argv) {
  const Words words(argv + std::min(argc, 1), argv + argc);
  std::function<int()> action;
  const int status = console_.run(statuses_.usage, [&] {
    reserve_standard_descriptors();
    if (!words.empty() && words.front() == "--complete") {
      complete(*grammar_, {words.begin() + 1, words.end()});
    } else {
      action = parse(*grammar_, words);
    }
    return 0;
  });
  return action ? console_.run(statuses_.failure, action) : status;
}

}  // namespace fosterfs
