import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

// Imports point toward transaction/: each folder of src/ may import only the folders listed for it.
const mayImport = {
  transaction: [],
  strategy: ['transaction'],
  container: ['transaction'],
  dialect: ['transaction', 'strategy'],
  unit: ['transaction', 'strategy', 'dialect'],
  entity: ['transaction', 'dialect', 'unit'],
  repository: ['transaction', 'dialect', 'unit', 'entity'],
};
const folders = [...Object.keys(mayImport), 'integration', 'cli'];
const databaseFree = ['transaction', 'strategy', 'container'];

const importDirections = Object.entries(mayImport).map(([folder, allowed]) => {
  const forbidden = folders.filter((other) => other !== folder && !allowed.includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./)+((${forbidden.join('|')})/|(index|units|application|unit-qualifier|repository-beans)$)`,
      message: `${folder}/ may import only: ${allowed.join(', ') || 'itself'}.`,
    },
  ];
  if (databaseFree.includes(folder)) {
    patterns.push({
      regex: '^(typeorm|pg|better-sqlite3)(/|$)',
      message: `${folder}/ knows no TypeORM and no database.`,
    });
  }
  return {
    files: [`src/${folder}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
});

export default defineConfig(
  { ignores: ['dist', 'coverage', 'data', '**/node_modules'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
    },
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // What a user's code throws is passed on as the same object, whatever it is.
      '@typescript-eslint/only-throw-error': ['error', { allowThrowingUnknown: true }],
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  importDirections,
  {
    files: ['test/**'],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['**/*.{js,mjs,cjs}'],
    languageOptions: { globals: { process: 'readonly', console: 'readonly', module: 'writable' } },
  },
);
