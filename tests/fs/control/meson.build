control_tests = executable(
  'control_tests',
  files('protocol_test.cc', 'server_test.cc'),
  dependencies: [fs_dep, support_dep],
)
test('control', control_tests, suite: 'unit', timeout: 120)
