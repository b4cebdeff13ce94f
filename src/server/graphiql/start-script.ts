import { FETCHER_SCRIPT } from './fetcher-script.js';
import { TABS_SCRIPT } from './tabs-script.js';

/** Runs in the browser. It signs the visitor in if need be, and starts GraphiQL with the tabs that the page holds. */
export const START_SCRIPT = String.raw`${FETCHER_SCRIPT}${TABS_SCRIPT}
const folder = document.currentScript.src;
const readState = (page) => JSON.parse(page.getElementById('examples').textContent);
// The page is always loaded without the token, so this is what a visitor who has not signed in gets.
const visitorState = readState(document);
const dialog = document.getElementById('sign-in');
const showStatus = (text) => (document.getElementById('status').value = text);
const isUnauthenticated = ({ data, errors }) => !data && errors?.[0]?.extensions?.code === 'UNAUTHENTICATED';
// The token's key in sessionStorage, which lasts as long as the browser tab.
const TOKEN = 'dirgraph:token:' + location.pathname;

self.MonacoEnvironment = {
  getWorkerUrl: (_module, label) =>
    new URL((label === 'json' || label === 'graphql' ? label : 'editor') + '.worker.js', folder).href,
};

// Turns off the dragging of tabs. GraphiQL gives a tab a drag offset whenever it or the tab bar changes size, as when
// the font loads, and the tab then jumps away from a click. The page's styles hide that offset.
addEventListener('pointerdown', (event) => event.target.closest('.graphiql-tab') && event.stopPropagation(), true);

function showGraphiql({ tabs }, storage, token) {
  const linked = new URLSearchParams(location.search).get('query');
  // The query is a saved tab from now on. Left in the URL, it would be shown to whoever signs in next.
  if (linked) history.replaceState(null, '', location.pathname);
  // Someone who signs in keeps what they wrote as an anonymous caller.
  const saved = storage.getItem('tabs') ?? openStorage(localStorage, visitorState.storageKey).getItem('tabs');

  YogaGraphiQL.renderYogaGraphiQL(document.getElementById('root'), {
    ...restoreTabs({ storage, saved, examples: tabs.map(({ query }) => query), linked }),
    title: 'dirgraph',
    // Yoga's own handler copies each edit into the URL, and so people's names into the browser's history.
    onEditQuery() {},
    defaultEditorToolsVisibility: false,
    shouldPersistHeaders: false,
    fetcher: createFetcher({
      token,
      onResult: (result) => isUnauthenticated(result) && token && askAgainIfEnded(token),
      onStreaming: (isStreaming) =>
        showStatus(isStreaming ? 'Listening. Opening another tab here stops it, so make changes in a second window.' : ''),
    }),
  });
}

/** The token is tried by itself, because the credentials that were refused may be from the headers editor. */
async function askAgainIfEnded(token) {
  if (!isUnauthenticated(await post({ query: '{ __typename }' }, bearer(token))) || dialog.open) return;
  dialog.querySelector('output').value = 'Your session has ended. Sign in again to keep your tabs.';
  dialog.showModal();
}

async function send(query, variables, token) {
  const { data, errors } = await post({ query, variables }, bearer(token));
  if (errors) throw new Error(errors[0].message);
  return data;
}

async function signIn(form) {
  let { token, username, password } = Object.fromEntries(new FormData(form));
  if (token || username === undefined) {
    if (!token) throw new Error('Enter a token or an API key.');
    await send('{ __typename }', {}, token);
  } else {
    const data = await send(visitorState.session.login, { u: username, p: password });
    // The operation selects one field within one field, and schema.rename may have renamed both.
    [token] = Object.values(Object.values(data)[0]);
  }
  sessionStorage.setItem(TOKEN, token);
  location.reload();
}

async function signOut(token, storage) {
  // Only a token from login can be revoked.
  const { logout } = visitorState.session;
  const result = logout ? await post({ query: logout }, bearer(token)) : {};
  if (result.errors && !isUnauthenticated(result)) {
    return showStatus('You are still signed in. ' + result.errors[0].message + ' Try again, or close this browser tab.');
  }
  storage.close();
  sessionStorage.removeItem(TOKEN);
  location.reload();
}

async function loadStateFor(token) {
  const page = await fetch(location.pathname, { headers: { accept: 'text/html', ...bearer(token) } });
  if (!page.ok) throw new Error('The gateway responded with the status ' + page.status + '.');
  return readState(new DOMParser().parseFromString(await page.text(), 'text/html'));
}

async function start() {
  const visitorStorage = openStorage(localStorage, visitorState.storageKey);
  if (!dialog || visitorState.isSignedIn) return showGraphiql(visitorState, visitorStorage);

  const form = dialog.querySelector('form');
  form.onsubmit = (event) => {
    event.preventDefault();
    signIn(form).catch((error) => (form.querySelector('output').value = error.message));
  };
  form.elements.cancel.onclick = () => dialog.close();
  dialog.onclose = () => {
    form.reset();
    form.querySelector('output').value = '';
  };
  const showButton = (textContent, onclick) =>
    Object.assign(document.getElementById('session'), { hidden: false, textContent, onclick });

  const token = sessionStorage.getItem(TOKEN);
  const state = token && (await loadStateFor(token));
  if (state?.isSignedIn) {
    // Tabs quote the directory, so they last no longer than the browser tab, or until someone else signs in.
    const storage = openStorage(sessionStorage, state.storageKey);
    storage.clearOthers();
    showButton(['Sign out', state.username].filter(Boolean).join(' '), () => signOut(token, storage));
    showGraphiql(state, storage, token);
  } else if (visitorState.isAllowed) {
    showButton('Sign in', () => dialog.showModal());
    showGraphiql(visitorState, visitorStorage);
  } else {
    // Not modal, so that Escape does not close it: there is nothing behind it.
    form.elements.cancel.remove();
    dialog.show();
  }
}

start().catch((error) => showStatus('GraphiQL could not start. ' + error.message + ' Reload the page.'));
`;
