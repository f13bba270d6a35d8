restore_tests = executable(
  'restore_tests',
  files('restore_test.cc', 'sources_test.cc'),
  dependencies: [fs_dep, test_log_dep],
)
test('restore', restore_tests, suite: 'unit')
