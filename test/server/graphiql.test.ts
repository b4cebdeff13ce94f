import { afterAll, expect, onTestFinished, test } from 'vitest';
import { startBrowser } from '../support/browser.js';
import { startGateway } from '../support/gateway.js';
import { smallStack } from './small-stack.js';

const { page, complaints, close } = await startBrowser();
afterAll(close);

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
  let examples = [{ name: 'Old one', query: '{ call }' }];
  const { url } = await serve({}, smallStack({ examples: async () => examples }));
  await page.goto(url);
  await run();
  const savedTabs = () =>
    page.evaluate(() => Object.keys(localStorage).some((key) => key.endsWith('tabState')));
  await expect.poll(savedTabs).toBe(true);

  const name = '</script><!--<script>$&';
  examples = [
    { name: 'A person', query: `# ${name}\nquery APerson { hello }` },
    { name: 'Other', query: 'query Named { call }' },
  ];
  await page.reload();
  await run();
  await expect.poll(() => textOf('.result-window')).toContain('"hello": "world"');
  expect(await editor()).toContain(name);
  expect(await tabs()).toEqual(['APerson', 'Named']);
  expect(complaints).toEqual([]);
});

test('the page opens while the directory is down, and its files are compressed and kept', async () => {
  const { url } = await serve({}, smallStack({ examples: () => Promise.reject(new Error('Down.')) }));
  const html = await (await fetch(url, { headers: { accept: 'text/html' } })).text();
  const script = await fetch(new URL(/src="([^"]*)"/.exec(html)![1]!, url));
  expect(script.headers.get('content-encoding')).toBe('gzip');
  expect(script.headers.get('cache-control')).toContain('immutable');
  expect(await script.text()).toContain('renderYogaGraphiQL');
});
