// Sends queries to a gateway. An error that may pass has `isTemporary`.

const TEMPORARY_CODES = ['DIRECTORY_UNAVAILABLE', 'TIMEOUT', 'OVERLOADED', 'RATE_LIMITED', 'CURSOR_EXPIRED'];

function dataOf({ data, errors: [error] = [] }) {
  if (!error) return data;
  throw Object.assign(new Error(error.message), {
    isTemporary: TEMPORARY_CODES.includes(error.extensions?.code),
  });
}

/** With no URL, the gateway runs in this process and serves the bundled sample. */
export async function connect(url, token) {
  if (url === undefined) {
    const { createGateway } = await import('dirgraph');
    const gateway = await createGateway({ log: { level: 'warn' } });
    return {
      query: async (query, variables) => dataOf(await gateway.execute(query, { as: 'service', variables })),
      close: () => gateway.close(),
    };
  }
  if (!URL.canParse(url))
    throw new Error(`--url takes a URL such as http://127.0.0.1:4000/graphql, not "${url}".`);
  return {
    async query(query, variables, { fresh = false } = {}) {
      const headers = {
        'content-type': 'application/json',
        ...(token && { authorization: `Bearer ${token}` }),
        ...(fresh && { 'x-dirgraph-fresh': '1' }),
      };
      const result = await fetch(url, { method: 'POST', headers, body: JSON.stringify({ query, variables }) })
        .then((response) => response.json())
        .catch((cause) => {
          throw Object.assign(new Error(`No gateway answers at ${url}.`, { cause }), { isTemporary: true });
        });
      return dataOf(result);
    },
    close() {},
  };
}
