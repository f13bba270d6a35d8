archive_tests = executable(
  'archive_tests',
  files(
    'archive_test.cc',
    'copy_test.cc',
    'failure_test.cc',
    'fixture.cc',
    'history_test.cc',
    'mend_test.cc',
    'probe_test.cc',
  ),
  dependencies: [archive_dep, support_dep],
)
test('archive', archive_tests, suite: 'unit', timeout: 300)
