import { serverAudits } from 'graphql-http';
import { afterAll, describe, expect, test } from 'vitest';
import { embed } from './support.js';

const { url, gateway, close } = await embed();
afterAll(close);

/** Adds an unknown key to the body, so that the fast path leaves the request to Yoga. */
function fetchThroughYoga(input: string, init?: RequestInit): Promise<Response> {
  const body =
    typeof init?.body === 'string' ? init.body.replace(/^\{"query":/, '{"id":null,"query":') : init?.body;
  return fetch(input, { ...init, body });
}

describe.each([
  { way: 'the listener', fetchFn: fetch },
  {
    way: 'the fetch handler',
    fetchFn: (input: string, init?: RequestInit) => gateway.fetch(new Request(input, init)),
  },
  { way: 'Yoga', fetchFn: fetchThroughYoga },
])('through $way', ({ fetchFn }) => {
  const audits = serverAudits({ url, fetchFn }).filter(({ name }) => /^(MUST|SHOULD) /.test(name));
  test.each(audits)('$id $name', async ({ fn }) => {
    const result = await fn();
    expect('reason' in result ? result.reason : result.status).toBe('ok');
  });
});
