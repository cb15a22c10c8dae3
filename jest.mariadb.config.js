// eslint-disable-next-line @typescript-eslint/no-require-imports, no-undef -- Jest's configs are CommonJS
const base = require('./jest.config');

/** @type {import('jest').Config} */
module.exports = {
  ...base,
  testMatch: [
    '**/test/{adoption,transaction,unit,repository,entity,query}/**/*.test.ts',
    '**/test/jobs/{enqueue,handle,schedule,format}.test.ts',
    '**/*.mariadb.ts',
  ],
  globalSetup: '<rootDir>/test/support/global-setup-mariadb.ts',
};
