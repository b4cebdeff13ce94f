/** Sends the cursor of a change as the `id` of its server-sent event, which a client returns as `Last-Event-ID`. */

/** By the `data` of an event's response, which stays the same object when a plugin copies the response. */
const eventIds = new WeakMap<object, string>();

export function setEventId({ data }: { readonly data?: object | null }, id: string | undefined): void {
  if (data && id !== undefined) eventIds.set(data, id);
}

/**
 * For Yoga's SSE processor, and no other. It has no option for ids, but it writes what a result's `stringify` returns
 * after `data: `, and an event's fields may come in any order.
 */
export function withEventIds<Result extends { readonly data?: unknown }>(
  results: AsyncIterable<Result>,
): AsyncIterableIterator<Result> {
  const iterator = results[Symbol.asyncIterator]();
  return {
    async next() {
      const next = await iterator.next();
      const id = next.done ? undefined : eventIds.get(next.value.data as object);
      if (id === undefined) return next;
      const stringify = (result: object): string => `${JSON.stringify(result)}\nid: ${id}`;
      return { value: { ...(next.value as Result), stringify } };
    },
    return: async () => (await iterator.return?.()) ?? { done: true, value: undefined },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
