/** Runs in the browser. It starts GraphiQL with the tabs that the page holds as JSON. */
export const START_SCRIPT = `
const { tabs, storageKey } = JSON.parse(document.getElementById('examples').textContent);
const folder = document.currentScript.src;

self.MonacoEnvironment = {
  getWorkerUrl: (_module, label) =>
    new URL((label === 'json' || label === 'graphql' ? label : 'editor') + '.worker.js', folder).href,
};

// Each directory has its own saved tabs: another that was served on this port must not hide the examples.
const prefix = 'dirgraph:' + storageKey + ':';
const ownKeys = () => Object.keys(localStorage).filter((key) => key.startsWith(prefix));
const storage = {
  getItem: (key) => localStorage.getItem(prefix + key),
  setItem: (key, value) => localStorage.setItem(prefix + key, value),
  removeItem: (key) => localStorage.removeItem(prefix + key),
  clear: () => ownKeys().forEach((key) => localStorage.removeItem(key)),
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
  method: 'POST',
  subscriptionsProtocol: 'SSE',
});
`;
