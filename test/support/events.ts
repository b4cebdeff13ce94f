import { onTestFinished } from 'vitest';
import type { Client, GraphqlResponse } from './gateway.js';

/** Starts a subscription, which is left when the test ends. Nothing is read from it until `next` is called. */
export async function subscribe({ url }: Client, query: string, headers: object = {}) {
  const controller = new AbortController();
  const leave = (): void => controller.abort();
  onTestFinished(leave);
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json', accept: 'text/event-stream', ...headers },
    body: JSON.stringify({ query }),
    signal: controller.signal,
  });
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  let text = '';
  let lastEventId: string | undefined;

  /** The next event or comment, as it was sent. */
  async function frame(): Promise<string> {
    while (!text.includes('\n\n')) {
      const { done, value } = await reader.read();
      if (done) throw new Error(`The stream ended without an event: ${text}`);
      text += value;
    }
    const first = text.slice(0, text.indexOf('\n\n'));
    text = text.slice(first.length + 2);
    return first;
  }

  /** Null once the subscription is complete. */
  async function next(): Promise<GraphqlResponse | null> {
    const [, name, data, id] = /^event: (\w+)\ndata:([^\n]*)(?:\nid: (.*))?$/.exec(await frame()) ?? [];
    lastEventId = id ?? lastEventId;
    if (name === undefined) return next();
    return name === 'complete' ? null : JSON.parse(data!);
  }
  return { response, frame, next, leave, lastEventId: () => lastEventId };
}
