import { afterAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { createRuntime } from '../../src/server/runtime.js';
import { startSyncedSlapd } from '../cache/freshness/support.js';
import { embed } from '../library/support.js';
import { startProxy } from '../servers/proxy.js';
import { startBrowser } from '../support/browser.js';
import { change } from '../support/changes.js';
import { startGateway } from '../support/gateway.js';
import { silentLog } from '../support/log.js';
import { ADA, PASSWORD } from '../support/sample.js';

const TITLES = 'subscription { entryChanged { kind entry { ... on Person { title } } } }';

const { page, complaints, close } = await startBrowser();
const slapd = await startSyncedSlapd();
afterAll(() => close().then(slapd.close));
beforeEach(async () => {
  await page.goto('about:blank');
  complaints.splice(0);
});

async function serve(...args: Parameters<typeof startGateway>) {
  const gateway = await startGateway(...args);
  onTestFinished(() => gateway.close());
  return gateway;
}

// Monaco draws each space as a no-break space.
const textOf = async (selector: string) =>
  (await page.locator(selector).innerText()).replaceAll('\u00a0', ' ');
const editor = () => textOf('.graphiql-query-editor');
const tabs = () => page.locator('.graphiql-tab-button').allInnerTexts();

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

test("the directory's text stays text, and another directory's tabs do not hide the examples", async () => {
  const settings = parseSettings({});
  const runtime = await createRuntime(settings, silentLog);
  let examples = [{ name: 'Old one', query: '{ __typename }' }];
  const { url } = await serve({}, { ...runtime, loadExamples: async () => examples });
  await page.goto(url);
  await run();
  const savedTabs = () =>
    page.evaluate(() => Object.keys(localStorage).some((key) => key.endsWith('tabState')));
  await expect.poll(savedTabs).toBe(true);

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
  const signIn = async (password: string) => {
    await page.getByLabel('Username').fill('ada.okafor');
    await page.getByLabel('Password').fill(password);
    await page.keyboard.press('Enter');
  };
  await page.goto(url);
  expect(await page.content()).not.toMatch(/okafor|dc=example/i);
  await signIn('wrong');
  await expect.poll(() => textOf('#sign-in output')).toMatch(/password/);
  await signIn(PASSWORD);
  await run();
  await expect.poll(() => textOf('.result-window')).toMatch(/"data".*"cn": "/s);

  await page.goto(`${url}?query=${encodeURIComponent(TITLES)}`);
  await expect.poll(editor).toContain('entryChanged');
  await run();
  await expect.poll(() => logs.filter(({ method }) => method === 'WS')).toMatchObject([{ status: 200 }]);
  const token = await page.evaluate(() => sessionStorage.getItem('dirgraph:token:/graphql'));
  const authorization = `Bearer ${token}`;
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
