// eslint-disable-next-line @typescript-eslint/no-require-imports, no-undef -- Jest's configs are CommonJS
const { testPathIgnorePatterns: slow, ...base } = require('./jest.quick.config');

/** @type {import('jest').Config} */
module.exports = { ...base, testMatch: undefined, testRegex: slow };
