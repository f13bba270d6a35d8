pool_tests = executable('pool_tests', 'pool_test.cc', dependencies: [engine_dep, support_dep])
test('pool', pool_tests, suite: 'unit')
