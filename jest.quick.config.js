// eslint-disable-next-line @typescript-eslint/no-require-imports, no-undef -- Jest's configs are CommonJS
const base = require('./jest.config');

/** These start processes or a compiler for each case, or run under load. `jest.slow.config.js` runs them. */
const slow =
  '/test/(cli/|examples/|docs\\.|repository/compilers\\.|integration/http-scope\\.|' +
  'strategy/(kill|outage|load|lost-answer)\\.|transaction/(growth|transfers)\\.).*test\\.ts$';

/** @type {import('jest').Config} */
module.exports = { ...base, testPathIgnorePatterns: [slow] };
