/** `npm run make:release-fixtures`: remakes fixtures/ by running the released commit. */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse, print, visit } from 'graphql';
import { startSlapd } from '../servers/slapd.js';
import { checkOutRelease } from './checkout.js';
import { ACT_AS, CONFIG, LISTS, loadPage, QUESTION, startDeployment } from './deployment.js';
import { PASSWORD } from './directory.js';
import { bearer, fixturePath, run, withFile } from './gateways.js';
import { asEnvironment, objectionsToFile, objectionsToVariables, SETTINGS_FILES } from './settings-files.js';
import { commandsAndFlags, EVERY_FEATURE, exportsOf, httpSurface, settingsIn } from './surface.js';

const { folder, cli } = await checkOutRelease();
const load = (path: string) => import(pathToFileURL(join(folder, 'dist', path)).href);

function save(name: string, value: object): void {
  writeFileSync(fixturePath(name), `${JSON.stringify(value, null, 2)}\n`);
}

async function output(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await run([...cli, ...args]);
  assert.equal(code, 0, stderr);
  return stdout;
}

async function saveSchemas(): Promise<void> {
  const saveSdl = (name: string, sdl: string) => {
    const withoutDescriptions = visit(parse(sdl), {
      enter: (_node, key) => (key === 'description' ? null : undefined),
    });
    writeFileSync(fixturePath(name), `${print(withoutDescriptions)}\n`);
  };
  saveSdl('sample.graphql', await output('schema', '--config', '/dev/null'));
  const slapd = await startSlapd();
  const settings = JSON.stringify({ ...EVERY_FEATURE, ldap: slapd.ldapSettings });
  saveSdl('slapd.graphql', await withFile(settings, (file) => output('schema', '--config', file)));
  await slapd.close();
}

/** The codes of errors and warnings, which the release lists nowhere but in its source. */
function codes(): string[] {
  const read = (path: string) => readFileSync(join(folder, 'src', path), 'utf8');
  const files = readdirSync(join(folder, 'src'), { recursive: true, encoding: 'utf8' });
  const source = files.filter((path) => /^(graphql|server)\/.*\.ts$/.test(path)).map(read);
  const found = [
    ...read('ldap/errors.ts').matchAll(/'([A-Z_]+)'/g),
    ...source.join('').matchAll(/(?:code: |refusal\(|fault\(\s*|refuse\(\d+, |(?='GRAPHQL_))'([A-Z_]+)'/g),
  ];
  return [...new Set(found.map(([, code]) => code!))].sort();
}

async function saveNames(): Promise<void> {
  const { CATALOG } = await load('config/catalog.js');
  const variables = Object.fromEntries([...CATALOG.values()].map(({ path, variable }) => [path, variable]));
  for (const file of SETTINGS_FILES) {
    assert.deepEqual(await objectionsToFile(cli, file), []);
    assert.deepEqual(await objectionsToVariables(cli, asEnvironment(file, variables)), []);
  }
  save('names.json', {
    commandsAndFlags: await commandsAndFlags(cli),
    settings: settingsIn(folder),
    variables,
    exports: exportsOf(folder),
    ...(await httpSurface((await load('index.js')).createGateway)),
    codes: codes(),
  });
}

/** A session holds the time at which it expires, so the release logs in with its clock set far ahead. */
const IN_THE_YEAR_9000 = 'data:text/javascript,const now = Date.now; Date.now = () => now() + 22e13;';

async function saveStoredFormats(): Promise<void> {
  const deployment = await startDeployment();
  await output('schema', ...CONFIG, '--save', fixturePath('directory.snapshot'));

  const gateway = await deployment.serve(cli);
  const cursors = [];
  for (const list of Object.keys(LISTS)) {
    const first = await loadPage(gateway, list);
    const second = await loadPage(gateway, list, first.cursor);
    const third = await loadPage(gateway, list, second.cursor);
    cursors.push(
      { list, page: 1, cursor: first.cursor, next: second.dns },
      { list, page: 2, cursor: second.cursor, next: third.dns },
    );
  }
  save('cursors.json', cursors);
  save('anonymous-answer.json', await gateway.data(QUESTION));
  await gateway.close();

  const tokens = [];
  const { client } = deployment.redis;
  for (const actAs of ACT_AS) {
    await client.flushall();
    const [node, ...program] = cli;
    const ahead = await deployment.serve([node!, '--import', IN_THE_YEAR_9000, ...program], {
      DIRGRAPH_AUTH_ACT_AS: actAs,
    });
    const { login } = await ahead.data(
      `mutation { login(username: "ada", password: "${PASSWORD}") { token expiresAt } }`,
    );
    const { data: answer, errors } = await ahead.query(QUESTION, {}, bearer(login.token));
    assert.equal(errors, undefined);
    await ahead.close();
    const keys = (await client.keys('*')).filter((key) => /:(token|account):/.test(key)).sort();
    const redis = Object.fromEntries(
      await Promise.all(keys.map(async (key) => [key, await client.get(key)])),
    );
    tokens.push({ actAs, ...login, redis, answer });
  }
  save('tokens.json', tokens);
  await deployment.close();
}

await saveSchemas();
await saveNames();
await saveStoredFormats();
