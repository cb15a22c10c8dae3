// The shop in Chromium. It runs on SQLite, so this suite starts no PostgreSQL.
// eslint-disable-next-line @typescript-eslint/no-require-imports, no-undef
const { transform } = require('../../jest.config.js');

/** @type {import('jest').Config} */
module.exports = { testMatch: ['**/*.browser.ts'], transform, testTimeout: 120_000 };
