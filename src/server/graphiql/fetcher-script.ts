/**
 * Runs in the browser, and defines `createFetcher`. Yoga's own fetcher parses the query first, and GraphiQL prints
 * what it throws with a stack trace. This one leaves parsing to the gateway, and reports every failure as a result.
 */
export const FETCHER_SCRIPT = String.raw`
const UNREACHABLE = 'The gateway cannot be reached.';
const failure = (message) => ({ errors: [{ message }] });
const bearer = (token) => (token ? { authorization: 'Bearer ' + token } : {});
const openSocket = () =>
  new WebSocket(location.origin.replace('http', 'ws') + location.pathname, 'graphql-transport-ws');

// Over HTTP/1.1 a browser opens six connections to a host, and each event stream holds one, so WebSockets come first.
// Only trying one shows whether the server and every proxy in front of it pass upgrades on.
const hasWebSockets = new Promise((resolve) => {
  setTimeout(resolve, 3000, false);
  const socket = openSocket();
  socket.onclose = () => resolve(false);
  socket.onopen = () => {
    resolve(true);
    socket.close();
  };
}).catch(() => false);

/** Resolves to a result, or to { events } if the response is a stream of server-sent events. */
async function post(params, extraHeaders) {
  const headers = new Headers({ accept: 'application/json, text/event-stream', 'content-type': 'application/json' });
  for (const [name, value] of Object.entries(extraHeaders)) headers.set(name, value);
  const response = await fetch(location.pathname, { method: 'POST', headers, body: JSON.stringify(params) }).catch(() => {});
  if (!response) return failure(UNREACHABLE);
  if (response.headers.get('content-type')?.startsWith('text/event-stream')) return { events: response.body };
  return response.json().catch(() => failure('The response, with the status ' + response.status + ', is not JSON.'));
}

/** Like readSocket, this calls emit with each result and then end, and returns a function that stops it. */
function readEvents(body, emit, end) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  async function read() {
    let unfinished = '';
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const lines = (unfinished + chunk.value).split('\n');
      unfinished = lines.pop();
      for (const line of lines) if (line.startsWith('data: {')) emit(JSON.parse(line.slice('data: '.length)));
    }
  }
  read().catch(() => emit(failure('The connection to the gateway was lost.'))).then(end);
  return () => reader.cancel().catch(() => {});
}

function readSocket(params, token, emit, end) {
  const socket = openSocket();
  const send = (message) => socket.send(JSON.stringify(message));
  socket.onopen = () => send({ type: 'connection_init', payload: bearer(token) });
  socket.onmessage = ({ data }) => {
    const { type, payload } = JSON.parse(data);
    if (type === 'connection_ack') send({ type: 'subscribe', id: '1', payload: params });
    if (type === 'ping') send({ type: 'pong' });
    if (type === 'next') emit(payload);
    if (type === 'error') emit({ errors: payload });
    if (type === 'error' || type === 'complete') end();
  };
  socket.onclose = ({ code, reason }) => {
    const extensions = code === 4403 ? { code: 'UNAUTHENTICATED' } : undefined;
    emit({ errors: [{ message: reason || 'The connection to the gateway was lost.', extensions }] });
    end();
  };
  return () => {
    socket.onmessage = socket.onclose = null;
    socket.close();
  };
}

/** onResult is called with each result, and onStreaming with true or false as a stream starts or ends. */
function createFetcher({ token, onResult, onStreaming }) {
  const observable = (read) => ({
    subscribe(observer) {
      const emit = (result) => {
        onResult(result);
        observer.next(result);
      };
      let isOpen = true;
      const unsubscribe = () => {
        isOpen = false;
        stop();
        onStreaming(false);
      };
      const stop = read(emit, () => {
        if (!isOpen) return;
        unsubscribe();
        observer.complete();
      });
      onStreaming(true);
      return { unsubscribe };
    },
  });

  return async ({ query, variables, operationName }, { headers: typedHeaders, documentAST } = {}) => {
    // GraphiQL parses the editor's text 100 ms after it changes. Until then, the name may be the previous tab's.
    const operations = documentAST?.definitions.filter(({ operation }) => operation) ?? [];
    const isParsed = documentAST?.loc?.source.body === query;
    if (!isParsed && !new RegExp('\\b(query|mutation|subscription)\\s+' + operationName + '\\b').test(query)) {
      operationName = undefined;
    }
    const running = operations.find(({ name }) => !operationName || name?.value === operationName);
    const params = { query, variables, operationName };
    const headers = bearer(token);
    for (const [name, value] of Object.entries(typedHeaders ?? {})) headers[name.toLowerCase()] = value;

    if (isParsed && running?.operation === 'subscription' && (await hasWebSockets)) {
      return observable((emit, end) => readSocket({ ...params, extensions: { headers } }, token, emit, end));
    }
    // A header that was typed may be one that no request can have.
    const result = await post(params, headers).catch((error) => failure(error.message));
    if (result.events) return observable((emit, end) => readEvents(result.events, emit, end));
    onResult(result);
    return result;
  };
}
`;
