scrub_tests = executable(
  'scrub_tests',
  files('lost_node_test.cc', 'scrub_test.cc', 'unanswered_test.cc'),
  dependencies: posix_support_dep,
)
test('scrub', scrub_tests, suite: 'unit', timeout: 300)
