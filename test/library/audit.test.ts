import { serverAudits } from 'graphql-http';
import { afterAll, describe, expect, test } from 'vitest';
import { embed } from './support.js';

const { url, gateway, close } = await embed();
afterAll(close);

/** A body with a key of its own is not the usual one, so it goes by way of Yoga. */
function unusual(input: string, init?: RequestInit): Promise<Response> {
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
  { way: 'Yoga', fetchFn: unusual },
])('through $way', ({ fetchFn }) => {
  const audits = serverAudits({ url, fetchFn }).filter(({ name }) => /^(MUST|SHOULD) /.test(name));
  test.each(audits)('$id $name', async ({ fn }) => {
    const result = await fn();
    expect('reason' in result ? result.reason : result.status).toBe('ok');
  });
});
