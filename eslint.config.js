import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';
import { noImportCycle } from './scripts/no-import-cycle.js';

// The folders of src/, top row first. A folder imports only from the rows beneath its own.
const rows = [
  ['cli'],
  ['server'],
  ['graphql'],
  ['access'],
  ['auth'],
  ['graph', 'loaders', 'cache'],
  ['model'],
  ['directory', 'store'],
  ['ldap-client'],
  ['config'],
  ['ldap', 'executor'],
  ['common'],
];

/** How deep a file may lie beneath its folder of src/. That decides how many `../` lead to the other folders. */
const depths = [0, 1, 2];

function importRules(folder, level, depth) {
  const forbidden = rows
    .slice(0, level + 1)
    .flat()
    .filter((other) => other !== folder);
  const patterns = [
    {
      regex: `^(\\.\\./){${depth + 1}}(${[...forbidden, 'index\\.js'].join('|')})(/|$)`,
      message: `${folder}/ imports only from the folders beneath it: see docs/internals/architecture.md.`,
    },
  ];
  if (folder !== 'ldap-client' && folder !== 'store') {
    patterns.push({
      regex: '^(ioredis|node:tls|node:dgram)$',
      allowTypeImports: true,
      message: 'Only ldap-client/ and store/ open connections.',
    });
  }
  return {
    files: [`src/${folder}/${'*/'.repeat(depth)}*.ts`],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
}

const importsRunOneWay = rows.flatMap((row, level) =>
  row.flatMap((folder) => depths.map((depth) => importRules(folder, level, depth))),
);

const IMPORTS_GRAPHQL = '/^(@pothos|@graphql-tools|@graphql-yoga.plugin|graphql-yoga|graphql-ws)/';

const breaksInSomeApps = [
  {
    selector: 'MetaProperty[meta.name="import"]',
    message: "A bundler moves the code away from the package's files. Use common/package-files.ts.",
  },
  {
    selector: `:matches(ImportDeclaration[importKind="value"][specifiers.length>0], ImportExpression)[source.value=${IMPORTS_GRAPHQL}]`,
    message: "This package may import an app's graphql 17. Use graphql/libraries/, or `import type`.",
  },
];

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  tseslint.configs.strict,
  {
    files: ['src/**'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: {
      'local/no-import-cycle': 'error',
      'no-restricted-syntax': ['error', ...breaksInSomeApps],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  {
    files: ['src/common/package-files.ts', 'src/graphql/libraries/installed.ts'],
    rules: { 'no-restricted-syntax': 'off' },
  },
  {
    // Tests and scripts are not type-checked, and use Node's globals freely.
    ignores: ['src/**'],
    rules: { 'no-undef': 'off', '@typescript-eslint/no-non-null-assertion': 'off' },
  },
  importsRunOneWay,
);
