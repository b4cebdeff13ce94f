import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codegen } from '@graphql-codegen/core';
import * as typescript from '@graphql-codegen/typescript';
import * as typescriptOperations from '@graphql-codegen/typescript-operations';
import { buildClientSchema, getIntrospectionQuery, parse, printSchema } from 'graphql';
import ts from 'typescript';
import { expect, onTestFinished, test } from 'vitest';
import { parse as parseYaml } from 'yaml';
import { embed } from '../library/support.js';
import { scratchFolder } from '../support/cleanup.js';
import { sharedTarball } from './host-apps.js';
import { ROOT, succeed } from './support.js';

const folder = scratchFolder();
const app = join(folder, 'app');
symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
mkdirSync(app);
writeFileSync(join(app, 'package.json'), '{ "type": "module" }');

const STRICT: ts.CompilerOptions = {
  strict: true,
  module: ts.ModuleKind.NodeNext,
  target: ts.ScriptTarget.ES2023,
  typeRoots: [join(ROOT, 'node_modules/@types')],
  types: ['node'],
};

function typeErrorsIn(files: string[], options?: ts.CompilerOptions): string[] {
  const program = ts.createProgram(
    files.map((file) => join(app, file)),
    { ...STRICT, noEmit: true, ...options },
  );
  return ts
    .getPreEmitDiagnostics(program)
    .map(
      ({ file, messageText }) => `${file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`,
    );
}

test('a consumer and the example compile against the declarations, and need skipLibCheck only for Yoga', async () => {
  const installed = join(app, 'node_modules/dirgraph');
  mkdirSync(installed, { recursive: true });
  await succeed(['tar', '-xzf', await sharedTarball(), '--strip-components=1'], { cwd: installed });
  cpSync(join(ROOT, 'examples/backend-for-frontend'), app, { recursive: true });
  cpSync(join(ROOT, 'test/library/consumer'), app, { recursive: true });
  expect(typeErrorsIn(['library.ts', 'extensions.ts'], { skipLibCheck: false })).toEqual([]);
  expect(typeErrorsIn(['yoga-host.ts', 'main.ts'], { skipLibCheck: true })).toEqual([]);
});

test('GraphQL Code Generator, set as the manual says, makes types that a real answer fits', async () => {
  const gateway = await embed();
  onTestFinished(gateway.close);
  const manual = readFileSync(join(ROOT, 'docs/reference/embedding.md'), 'utf8');
  const { config } = parseYaml(/```yaml\n(# codegen\.yml.*?)```/s.exec(manual)![1]!);
  const query = `query Ada($dn: DN!) {
    person(dn: $dn) { dn cn createdAt manager { cn } memberOf { cn } ... on InetOrgPerson { uidNumber } }
    people(first: 1) { totalCount nodes { id } pageInfo { endCursor } }
  }`;
  const generated = await codegen({
    filename: 'graphql.ts',
    schema: parse(printSchema(buildClientSchema(await gateway.data(getIntrospectionQuery())))),
    documents: [{ document: parse(query) }],
    config,
    plugins: [{ typescript: {} }, { typescriptOperations: {} }],
    pluginMap: { typescript, typescriptOperations },
  });
  const variables = { dn: 'uid=ada.okafor,ou=people,dc=example,dc=com' };
  writeFileSync(
    join(app, 'graphql.ts'),
    `${generated}
    const variables: AdaQueryVariables = ${JSON.stringify(variables)};
    const answer: AdaQuery = ${JSON.stringify(await gateway.data(query, variables))};
    // @ts-expect-error
    const wrong: AdaQueryVariables = { dn: 7 };`,
  );
  expect(generated).not.toMatch(/: any\b/);
  expect(typeErrorsIn(['graphql.ts'], { types: [], skipLibCheck: true })).toEqual([]);
});
