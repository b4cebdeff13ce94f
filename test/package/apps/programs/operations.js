// Runs each kind of operation against the directory in $SETTINGS, and prints the answers.
import { createGateway } from 'dirgraph';
import { GraphQLSchema, version } from 'graphql';

const ADA = 'uid=ada.okafor,ou=people,dc=example,dc=com';
const gateway = await createGateway(JSON.parse(process.env.SETTINGS));

const post = (body, accept = 'application/json') =>
  gateway.fetch(
    new Request('http://localhost/graphql', {
      method: 'POST',
      headers: { 'content-type': 'application/json', accept },
      body: JSON.stringify(body),
    }),
  );

async function firstEvent({ body }) {
  let text = '';
  for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
    const data = /^data: (.+)\n/m.exec((text += chunk));
    if (data) return JSON.parse(data[1]);
  }
}

const query = `{ entry(dn: "${ADA}") { ... on Person { cn } } }`;
const mutation = `mutation { updatePerson(dn: "${ADA}", input: { title: "On ${version}" }) { title } }`;
const events = await post({ query: 'subscription { entryChanged { kind dn } }' }, 'text/event-stream');
const refused = await post({ query: 7 });
console.log(
  JSON.stringify({
    version,
    isShared: gateway.schema instanceof GraphQLSchema,
    query: await (await post({ query })).json(),
    // A plain POST takes the fast path, and a GET goes through Yoga.
    queryByGet: await (
      await gateway.fetch(new Request(`http://localhost/graphql?${new URLSearchParams({ query })}`))
    ).json(),
    executed: await gateway.execute(query, { as: 'anonymous' }),
    refused: [refused.status, (await refused.json()).errors[0].message],
    mutation: await (await post({ query: mutation })).json(),
    event: await firstEvent(events),
  }),
);
await gateway.close();
