// The page's whole GraphQL client: queries, the login token, and subscriptions over server-sent events.
const TOKEN = 'people-finder.token';
const UNREACHABLE = 'The directory cannot be reached.';

export class GatewayError extends Error {
  constructor({ message, extensions }) {
    super(message);
    this.code = extensions?.code;
  }
}

export const hasToken = () => localStorage.getItem(TOKEN) !== null;
export const forgetToken = () => localStorage.removeItem(TOKEN);

function post(query, variables, { accept, signal, token = localStorage.getItem(TOKEN) }) {
  const headers = { accept, 'content-type': 'application/json' };
  if (token) headers.authorization = `Bearer ${token}`;
  return fetch('graphql', { method: 'POST', headers, body: JSON.stringify({ query, variables }), signal });
}

function send(query, variables, options) {
  return post(query, variables, { accept: 'application/json', ...options })
    .then((response) => response.json())
    .catch(() => ({ errors: [{ message: UNREACHABLE }] }));
}

/**
 * Resolves to `{ data, errors, warnings }` if any root field has an answer. A field that failed is null in `data`.
 * `warnings` are those that say that the answer may be incomplete.
 */
export async function ask(query, variables, signal) {
  const { data, errors = [], extensions } = await send(query, variables, { signal });
  signal?.throwIfAborted();
  // Otherwise an outage would read as "nobody found".
  if (errors.length > 0 && !Object.values(data ?? {}).some(Boolean)) throw new GatewayError(errors[0]);
  const warnings = extensions?.warnings?.filter(({ code }) => code === 'INCOMPLETE') ?? [];
  return { data, errors, warnings };
}

export async function logIn(username, password) {
  const { data } = await ask(
    `mutation ($username: String!, $password: String!) {
      login(username: $username, password: $password) { token }
    }`,
    { username, password },
  );
  localStorage.setItem(TOKEN, data.login.token);
}

/** Forgets the token. The function that it returns revokes it, and resolves to whether that worked. */
export function takeToken() {
  const token = localStorage.getItem(TOKEN);
  forgetToken();
  return async () => {
    const { errors } = await send('mutation { logout }', {}, { token });
    return !errors || errors[0].extensions?.code === 'UNAUTHENTICATED';
  };
}

const isAccepted = async (query) => !(await send(query, {}, { token: null })).errors;
export const allowsAnonymous = () => isAccepted('{ __typename }');
/** The field exists only with `auth.login`. It is skipped, so this runs nothing, and needs no introspection. */
export const allowsLogin = () => isAccepted('mutation { logout @skip(if: true) }');

/** Resolves to `'up'`, `'down'`, or `'unknown'` if the gateway itself cannot be reached. */
export function checkDirectory(timeoutMs) {
  return fetch('readyz', { signal: AbortSignal.timeout(timeoutMs) }).then(
    ({ status }) => (status === 503 ? 'down' : 'up'),
    ({ name }) => (name === 'TimeoutError' ? 'down' : 'unknown'),
  );
}

/** Resolves when the stream ends. EventSource would do, but it cannot send a token. */
export async function subscribe(query, { onOpen, onData, signal }) {
  const response = await post(query, {}, { accept: 'text/event-stream, application/json', signal });
  if (!response.headers.get('content-type')?.startsWith('text/event-stream')) {
    throw new GatewayError((await response.json()).errors[0]);
  }
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  onOpen();
  let unfinished = '';
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = (unfinished + chunk.value).split('\n');
    unfinished = lines.pop();
    for (const line of lines.filter((each) => each.startsWith('data: '))) {
      const { data, errors } = JSON.parse(line.slice('data: '.length));
      if (!data) throw new GatewayError(errors[0]);
      onData(data);
    }
  }
}
