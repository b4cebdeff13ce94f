import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { parseDn } from '../../src/ldap/dn.js';
import { parseSettings } from '../../src/config/settings.js';
import { createRuntime } from '../../src/server/runtime.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { embed } from '../library/support.js';
import { startProxy } from '../servers/proxy.js';
import { startBrowser } from '../support/browser.js';
import { change } from '../support/changes.js';
import { silentLog } from '../support/log.js';
import { ADA, PASSWORD, personDn } from '../support/sample.js';
import { serve } from '../support/serve.js';

const TITLES = 'subscription { entryChanged { kind entry { ... on Person { title } } } }';

const { page, complaints, close } = await startBrowser();
const slapd = await startSyncedSlapd();
afterAll(() => close().then(slapd.close));
beforeEach(async () => {
  await page.goto('about:blank');
  complaints.splice(0);
});

// Monaco draws each space as a no-break space.
const textOf = async (selector: string) =>
  (await page.locator(selector).innerText()).replaceAll('\u00a0', ' ');
const editor = () => textOf('.graphiql-query-editor');
const tabs = () => page.locator('.graphiql-tab-button').allInnerTexts();

const result = () => expect.poll(() => textOf('.result-window'));
const button = (name: string) => page.getByRole('button', { name });
const stored = () => page.evaluate(() => JSON.stringify([localStorage, sessionStorage]));
const tokenOf = () => page.evaluate(() => sessionStorage.getItem('dirgraph:token:/graphql'));

async function write(query: string): Promise<void> {
  await page.locator('.graphiql-query-editor .view-line').first().click();
  await page.keyboard.press('ControlOrMeta+a');
  await page.keyboard.press('Delete');
  // Typed text would get its brackets closed a second time.
  await page.evaluate((text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData('text/plain', text);
    document.activeElement!.dispatchEvent(new ClipboardEvent('paste', { clipboardData, bubbles: true }));
  }, query);
  await expect.poll(editor).toContain(query);
}

async function signIn(username: string, password = PASSWORD): Promise<void> {
  await page.getByLabel('Username').fill(username);
  await page.getByLabel('Password').fill(password);
  await page.keyboard.press('Enter');
}

async function run(): Promise<void> {
  await page.locator('.graphiql-query-editor .view-line').first().waitFor();
  await page.locator('.graphiql-execute-button').click();
}

test('the first tab answers from the sample, with every other host blocked', async () => {
  await page.goto((await serve()).origin);
  await run();
  await expect.poll(() => textOf('.result-window')).toMatch(/"data".*"cn": "/s);
  expect(await textOf('.result-window')).not.toContain('"errors"');
  await expect
    .poll(() => page.workers().map((worker) => worker.url()))
    .toContainEqual(expect.stringContaining('graphql.worker.js'));
  expect(complaints).toEqual([]);
});

test('on a first visit each example tab stays under the pointer and runs, and a reload opens no other', async () => {
  await page.goto((await serve()).url);
  await expect.poll(editor).toContain('query Person');
  const titles = await tabs();
  await page.reload();
  await expect.poll(editor).toContain('query Person');
  expect(await tabs()).toEqual(titles);

  // Like the loading of a font, a change of size gives the tabs a drag offset.
  await page.setViewportSize({ width: 1100, height: 720 });
  onTestFinished(() => page.setViewportSize({ width: 1280, height: 720 }));
  for (const [title, field] of [
    ['Group', 'group'],
    ['Directory', 'directory'],
    ['TypeAhead', 'people'],
  ] as const) {
    const tab = page.locator('.graphiql-tab-button', { hasText: title });
    await tab.hover();
    const before = await tab.boundingBox();
    await page.mouse.down();
    expect(await tab.boundingBox()).toEqual(before);
    await page.mouse.up();
    await run();
    await result().toMatch(new RegExp(`"data": {\\s*(\\d+\\s*)?"${field}"`));
  }
  await page.reload();
  await expect.poll(editor).toContain('query TypeAhead');
  expect(await tabs()).toEqual(titles);
});

test('a query outlasts a rename of the person whom the examples quote, and the examples follow it', async () => {
  await page.goto((await serve({ ldap: slapd.ldapSettings, cache: { enabled: false } })).url);
  await expect.poll(editor).toContain('query Person');
  const quoted = /dn: "(.*?)"/.exec(await editor())![1]!;
  await page.locator('.graphiql-tab-add').click();
  await write('query Mine { __typename }');
  await expect.poll(stored).toContain('query Mine');
  await slapd.modify(change.move(quoted, personDn('renamed')));
  onTestFinished(async () => void (await slapd.modify(change.move(personDn('renamed'), quoted))));

  await page.reload();
  await expect.poll(editor).toContain('query Mine');
  await page.locator('.graphiql-tab-button').first().click();
  await run();
  await result().toMatch(/"person": {/);
});

test('examples that were not edited are updated, added and removed, and a closed one stays closed', async () => {
  const runtime = await createRuntime(parseSettings({}), silentLog);
  const named = (names: string[], alias: string) =>
    names.map((name) => ({ name, query: `query ${name} { ${alias}: __typename }` }));
  let examples = named(['Closed', 'Kept', 'Withdrawn'], 'before');
  await page.goto((await serve({}, { ...runtime, loadExamples: async () => examples })).url);
  await expect.poll(editor).toContain('query Closed');
  await button('Close Tab').first().click();
  examples = named(['Closed', 'Kept', 'Added'], 'after');
  await page.reload();
  await expect.poll(editor).toContain('query Kept { after');
  expect(await tabs()).toEqual(['Kept', 'Added']);
});

test('errors name their cause with no stack trace, and the hint for a comma in a DN can be followed', async () => {
  await page.goto((await serve()).url);
  await write('{ person(uid: ) }');
  await run();
  await result().toMatch(/Syntax Error.*"locations"/s);
  expect(await textOf('.result-window')).not.toContain('stack');

  const hinted = page.waitForResponse((response) => !!response.request().postData()?.includes('Lee'));
  await write('{ entry(dn: "cn=Lee, Ann,dc=example,dc=com") { dn } }');
  await run();
  expect((await (await hinted).json()).errors[0].message).toMatch(
    /Put a backslash before .* Inside a quoted string in GraphQL or JSON, type each backslash twice\.$/,
  );
  await write(String.raw`{ entry(dn: "cn=Lee\\, Ann,dc=example,dc=com") { dn } }`);
  await run();
  await result().toContain('"entry": null');
  expect(await textOf('.result-window')).not.toContain('errors');

  await page.route('**/graphql', (route) => route.abort(), { times: 1 });
  await run();
  await result().toMatch(/cannot\s+be\s+reached/);
  expect(await textOf('.result-window')).not.toContain('stack');
});

test('the hint for a comma in a DN can be followed in the JSON of a variable', async () => {
  const { query } = await serve();
  const ask = (json: string) => query('query ($dn: DN!) { entry(dn: $dn) { dn } }', JSON.parse(json));
  const { errors } = await ask('{ "dn": "cn=Lee, Ann,dc=example,dc=com" }');
  expect(errors![0]!.message).toContain('or JSON, type each backslash twice');
  expect(await ask(String.raw`{ "dn": "cn=Lee\\, Ann,dc=example,dc=com" }`)).toEqual({
    data: { entry: null },
  });
});

test("an anonymous visitor signs in and out, and nobody gets the previous user's queries", async () => {
  const { url, query } = await serve({ ldap: slapd.ldapSettings, auth: { login: {}, anonymous: true } });
  await page.goto(url);
  await button('Sign in').click();
  await page.keyboard.press('Escape');
  await write('{ me { username } }');
  await run();
  await result().toContain('"me": null');
  await expect.poll(stored).toContain('{ me {');
  await button('Sign in').click();
  await signIn('ada.okafor');
  await button('Sign out ada.okafor').waitFor();
  await run();
  await result().toContain('"username": "ada.okafor"');

  await write('query OfAda { __typename }');
  await expect.poll(stored).toContain('OfAda');
  await query('mutation { logout }', {}, { authorization: `Bearer ${await tokenOf()}` });
  await run();
  await expect.poll(() => textOf('#sign-in output')).toContain('Your session has ended');
  await signIn('priya.raman');
  await button('Sign out priya.raman').waitFor();
  await expect.poll(editor).toContain('{ me {');
  expect(await stored()).not.toContain('OfAda');

  await page.route('**/graphql', (route) => route.abort(), { times: 1 });
  await button('Sign out').click();
  await expect.poll(() => textOf('#status')).toContain('You are still signed in');
  await write('query OfPriya { __typename }');
  await button('Sign out').click();
  await button('Sign in').waitFor();
  expect(await stored()).not.toContain('OfPriya');
});

test('an anonymous visitor follows changes until they open another tab', async () => {
  const { url, logs } = await serve({ ldap: slapd.ldapSettings, auth: { login: {}, anonymous: true } });
  await page.goto(`${url}?query=${encodeURIComponent(TITLES)}`);
  await run();
  await expect.poll(() => logs.filter(({ method }) => method === 'WS')).toMatchObject([{ status: 200 }]);
  expect(await textOf('#status')).toContain('Listening');
  for (const title of ['First', 'Second']) {
    await slapd.modify(change.set(ADA, 'title', title));
    await result().toContain(title);
  }
  await page.locator('.graphiql-tab-button').first().click();
  await expect.poll(() => textOf('#status')).toBe('');
});

test("the directory's text stays text, and another directory's tabs do not hide the examples", async () => {
  const settings = parseSettings({});
  const runtime = await createRuntime(settings, silentLog);
  let examples = [{ name: 'Old one', query: '{ __typename }' }];
  let { serverInfo } = runtime;
  const { url } = await serve(
    {},
    {
      ...runtime,
      get serverInfo() {
        return serverInfo;
      },
      loadExamples: async () => examples,
    },
  );
  await page.goto(url);
  await run();
  await expect.poll(stored).toContain('__typename');

  serverInfo = { ...serverInfo, baseDns: [parseDn('dc=other')] };
  const name = '</script><!--<script>$&';
  examples = [
    { name: 'A person', query: `# ${name}\nquery APerson { kind: __typename }` },
    { name: 'Other', query: 'query Named { __typename }' },
  ];
  await page.reload();
  // The old page complains if its workers were still loading.
  complaints.splice(0);
  await run();
  await expect.poll(() => textOf('.result-window')).toContain('"kind": "Query"');
  expect(await editor()).toContain(name);
  expect(await tabs()).toEqual(['APerson', 'Named']);
  expect(complaints).toEqual([]);
});

test('the page opens while the directory is down, and its files are compressed and kept', async () => {
  const proxy = await startProxy(slapd.url);
  const { url } = await serve({ ldap: { ...slapd.ldapSettings, url: proxy.url }, cache: { enabled: false } });
  await proxy.close();
  const html = await (await fetch(url, { headers: { accept: 'text/html' } })).text();
  const script = await fetch(new URL(/src="([^"]*)"/.exec(html)![1]!, url));
  expect(script.headers.get('content-encoding')).toBe('gzip');
  expect(script.headers.get('cache-control')).toContain('immutable');
  expect(await script.text()).toContain('renderYogaGraphiQL');
});

test('behind a login, a visitor signs in, runs an example, follows a change and signs out', async () => {
  const { url, query, logs } = await serve({ ldap: slapd.ldapSettings, auth: { login: {} } });
  await page.goto(url);
  expect(await page.content()).not.toMatch(/okafor|dc=example/i);
  await page.getByLabel('Username').press('Escape');
  await page.keyboard.press('Escape');
  expect(await page.getByLabel('Username').isVisible()).toBe(true);
  await signIn('ada.okafor', 'wrong');
  await expect.poll(() => textOf('#sign-in output')).toMatch(/password/);
  await signIn('ada.okafor');
  await run();
  await expect.poll(() => textOf('.result-window')).toMatch(/"data".*"cn": "/s);

  await page.goto(`${url}?query=${encodeURIComponent(TITLES)}`);
  await expect.poll(editor).toContain('entryChanged');
  await run();
  await expect.poll(() => logs.filter(({ method }) => method === 'WS')).toMatchObject([{ status: 200 }]);
  const authorization = `Bearer ${await tokenOf()}`;
  await slapd.modify(change.set(ADA, 'title', 'Navigator'));
  await expect.poll(() => textOf('.result-window')).toMatch(/"MODIFIED".*"Navigator"/s);
  expect(complaints).toEqual([]);

  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByLabel('Username').waitFor();
  expect((await query('{ __typename }', {}, { authorization })).errors).toMatchObject([
    { extensions: { code: 'UNAUTHENTICATED' } },
  ]);
});

test('a tab runs more than six subscriptions at once, and can still send a request', async () => {
  const { origin, logs } = await serve({ ldap: slapd.ldapSettings });
  await page.goto(`${origin}/healthz`);
  await page.addScriptTag({ path: 'node_modules/graphql-ws/umd/graphql-ws.min.js' });
  const titles = page.evaluate(`{
    const client = graphqlWs.createClient({ url: 'ws://' + location.host + '/graphql' });
    const next = () => client.iterate({ query: '${TITLES}' }).next();
    Promise.all(Array.from({ length: 8 }, async () => (await next()).value.data.entryChanged.entry.title));
  }`);
  await expect.poll(() => logs.filter(({ method }) => method === 'WS')).toHaveLength(8);
  expect(await page.evaluate(async () => (await fetch('/graphql?query={__typename}')).status)).toBe(200);
  await slapd.modify(change.set(ADA, 'title', 'Eighth'));
  expect(await titles).toEqual(Array(8).fill('Eighth'));
});

test('where upgrades are not passed on, a subscription uses server-sent events', async () => {
  const app = await embed({ ldap: slapd.ldapSettings, auth: { anonymous: true } });
  onTestFinished(app.close);
  await page.goto(`${app.url}?query=${encodeURIComponent(TITLES)}`);
  const streaming = page.waitForResponse((response) =>
    /event-stream/.test(response.headers()['content-type'] ?? ''),
  );
  await run();
  await streaming;
  await slapd.modify(change.set(ADA, 'title', 'Streamed'));
  await expect.poll(() => textOf('.result-window')).toContain('Streamed');
});

test('a page on another origin reads answers only if it is listed, and its images run nothing', async () => {
  const elsewhere = await serve();
  const [open, closed] = [await serve({ server: { cors: elsewhere.origin } }), await serve()];
  await page.goto(`${elsewhere.origin}/healthz`);
  const ask = (url: string) =>
    page.evaluate(async (url) => {
      const init = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: '{"query":"{__typename}"}',
      };
      return fetch(url, { ...init, credentials: 'include' }).then((response) => response.json(), String);
    }, url);
  expect(await ask(open.url)).toEqual({ data: { __typename: 'Query' } });
  expect(await ask(closed.url)).toContain('Failed to fetch');
  await page.evaluate((url) => void (new Image().src = `${url}?query={__typename}`), closed.url);
  await expect.poll(() => closed.logs.at(-1)).toMatchObject({ method: 'GET', status: 403 });
});
