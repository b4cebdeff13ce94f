import type { Client } from '../../support/gateway.js';

/** The usernames that a search of people finds, in order, and the messages of its warnings. */
export async function search(client: Client, text: string, more = '', headers?: Record<string, string>) {
  const { data, errors, extensions } = await client.query(
    `query ($text: String) { people(text: $text, ${more.includes('first:') ? '' : 'first: 1000,'} ${more}) { nodes { username } } }`,
    { text },
    headers,
  );
  if (errors) throw new Error(JSON.stringify(errors));
  return {
    usernames: data.people.nodes.map(({ username }: { username: string }) => username) as string[],
    warnings: (extensions?.warnings ?? []).map(({ message }: { message: string }) => message) as string[],
  };
}

/** The usernames alone. It throws at a warning. */
export async function found(...args: Parameters<typeof search>): Promise<string[]> {
  const { usernames, warnings } = await search(...args);
  if (warnings.length > 0) throw new Error(warnings.join('\n'));
  return usernames;
}
