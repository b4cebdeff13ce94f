/** Runs in the browser. It signs the visitor in if need be, and starts GraphiQL with the tabs that the page holds. */
export const START_SCRIPT = `
const folder = document.currentScript.src;
const readState = (page) => JSON.parse(page.getElementById('examples').textContent);
const bearer = (token) => (token ? { authorization: 'Bearer ' + token } : {});
// The token's key in sessionStorage, which lasts as long as the browser tab.
const TOKEN = 'dirgraph:token:' + location.pathname;

self.MonacoEnvironment = {
  getWorkerUrl: (_module, label) =>
    new URL((label === 'json' || label === 'graphql' ? label : 'editor') + '.worker.js', folder).href,
};

// Over HTTP/1.1 a browser opens six connections to a host, and each event stream holds one, so WebSockets come first.
// Only trying one shows whether the server and every proxy in front of it pass upgrades on.
const subscriptionsProtocol = new Promise((resolve) => {
  setTimeout(resolve, 3000, 'SSE');
  const socket = new WebSocket(location.origin.replace('http', 'ws') + location.pathname, 'graphql-transport-ws');
  socket.onclose = () => resolve('SSE');
  socket.onopen = () => {
    resolve('WS');
    socket.close();
  };
}).catch(() => 'SSE');

async function showGraphiql({ tabs, storageKey }, token) {
  // Each directory has its own saved tabs: another that was served on this port must not hide the examples.
  const prefix = 'dirgraph:' + storageKey + ':';
  // Tabs quote the directory, so they must not outlast a sign-in.
  const backingStore = token ? sessionStorage : localStorage;
  const ownKeys = () => Object.keys(backingStore).filter((key) => key.startsWith(prefix));
  const storage = {
    getItem: (key) => backingStore.getItem(prefix + key),
    setItem: (key, value) => backingStore.setItem(prefix + key, value),
    removeItem: (key) => backingStore.removeItem(prefix + key),
    clear: () => ownKeys().forEach((key) => backingStore.removeItem(key)),
    get length() {
      return ownKeys().length;
    },
  };
  const linked = new URLSearchParams(location.search).get('query') || undefined;

  YogaGraphiQL.renderYogaGraphiQL(document.getElementById('root'), {
    title: 'dirgraph',
    storage,
    defaultTabs: linked ? [{ query: linked }, ...tabs] : tabs,
    initialQuery: linked,
    // Yoga's own handler copies each edit into the URL, and so people's names into the browser's history.
    onEditQuery() {},
    defaultEditorToolsVisibility: false,
    shouldPersistHeaders: false,
    additionalHeaders: bearer(token),
    method: 'POST',
    subscriptionsProtocol: await subscriptionsProtocol,
    connectionParams: bearer(token),
  });
}

async function send(query, variables, token) {
  const response = await fetch(location.pathname, {
    method: 'POST',
    headers: { 'content-type': 'application/json', ...bearer(token) },
    body: JSON.stringify({ query, variables }),
  });
  const { data, errors } = await response.json();
  if (errors) throw new Error(errors[0].message);
  return data;
}

async function signIn(form) {
  let { token, username, password } = Object.fromEntries(new FormData(form));
  if (token || username === undefined) {
    await send('{ __typename }', {}, token);
  } else {
    const data = await send(readState(document).session.login, { u: username, p: password });
    // The operation selects one field within one field, and schema.rename may have renamed both.
    [token] = Object.values(Object.values(data)[0]);
  }
  sessionStorage.setItem(TOKEN, token);
  location.reload();
}

async function signOut(token) {
  // Only a token from login can be revoked.
  const { logout } = readState(document).session;
  if (logout) await send(logout, {}, token).catch(() => {});
  for (const key of Object.keys(sessionStorage)) if (key.startsWith('dirgraph:')) sessionStorage.removeItem(key);
  location.reload();
}

async function start() {
  let state = readState(document);
  const dialog = document.getElementById('sign-in');
  if (!dialog || state.isSignedIn) return showGraphiql(state);

  let token = sessionStorage.getItem(TOKEN);
  if (token) {
    const page = await fetch(location.pathname, { headers: { accept: 'text/html', ...bearer(token) } });
    const signedInState = readState(new DOMParser().parseFromString(await page.text(), 'text/html'));
    if (signedInState.isSignedIn) state = signedInState;
    else token = null;
  }
  dialog.onsubmit = (event) => {
    event.preventDefault();
    signIn(event.target).catch((error) => (dialog.querySelector('output').value = error.message));
  };
  Object.assign(document.getElementById('session'), {
    hidden: false,
    textContent: token ? 'Sign out' : 'Sign in',
    onclick: () => (token ? signOut(token) : dialog.showModal()),
  });
  if (state.isAllowed) showGraphiql(state, token);
  else dialog.showModal();
}

start();
`;
