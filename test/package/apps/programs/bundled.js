// Uses the sample, the standard definitions, GraphiQL and the log. It has no top-level await, which CommonJS lacks.
import { createGateway } from 'dirgraph';

createGateway({ log: { level: 'debug' } }).then(async (gateway) => {
  const send = (path, init) => gateway.fetch(new Request(new URL(path, 'http://localhost/'), init));
  const answer = await send('graphql', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({
      query: '{ person(uid: "ada.okafor") { ... on Entry { ... on Person { cn } } } }',
    }),
  });
  const page = await (await send('graphql', { headers: { accept: 'text/html' } })).text();
  const script = await (await send(/src="([^"]+graphiql\.js)"/.exec(page)[1])).text();
  console.log(
    JSON.stringify({ answer: await answer.json(), hasGraphiql: script.includes('renderYogaGraphiQL') }),
  );
  await gateway.close();
});
