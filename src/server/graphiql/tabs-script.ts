/**
 * Runs in the browser, and defines `openStorage` and `restoreTabs`. GraphiQL saves its tabs half a second late, and
 * apart from the text of the editors, so after a reload the two can disagree. This saves them at once, as one value.
 */
export const TABS_SCRIPT = String.raw`
const STORAGE_PREFIX = 'dirgraph:saved:' + location.pathname + ':';
const keysOf = (store, prefix) => Object.keys(store).filter((key) => key.startsWith(prefix));

/** The part of a Storage that belongs to one caller and one directory. */
function openStorage(store, storageKey) {
  const prefix = STORAGE_PREFIX + storageKey + ':';
  let isClosed = false;
  const clear = () => keysOf(store, prefix).forEach((key) => store.removeItem(key));
  return {
    getItem: (key) => store.getItem(prefix + key),
    setItem: (key, value) => isClosed || store.setItem(prefix + key, value),
    removeItem: (key) => store.removeItem(prefix + key),
    clear,
    get length() {
      return keysOf(store, prefix).length;
    },
    clearOthers() {
      for (const key of keysOf(store, STORAGE_PREFIX)) if (!key.startsWith(prefix)) store.removeItem(key);
    },
    /** Clears it, and ignores the writes that GraphiQL still has pending. */
    close() {
      isClosed = true;
      clear();
    },
  };
}

const operationNameOf = (query) => /^(?:query|mutation|subscription)\s+(\w+)/m.exec(query)?.[1] ?? null;
const titleOf = (query) => operationNameOf(query) ?? '<untitled>';

/**
 * Returns the props that open GraphiQL with the saved tabs. An example that was not edited is brought up to date, or
 * removed if it is no longer offered: a mutation may have become unsafe to run. A new example is added, and one that
 * was closed stays closed. "linked" is the query in the page's URL, if any.
 */
function restoreTabs({ storage, saved, examples, linked }) {
  const { tabs: savedTabs = [], activeTabIndex: savedIndex = 0, offered = [] } = JSON.parse(saved ?? '{}');
  const sameTitle = (queries, query) => queries.find((other) => titleOf(other) === titleOf(query));
  for (const tab of savedTabs) if (offered.includes(tab.query)) tab.query = sameTitle(examples, tab.query);
  const tabs = [
    ...savedTabs.filter(({ query }) => query !== undefined),
    ...examples.filter((query) => !sameTitle(offered, query)).map((query) => ({ query })),
  ];
  if (linked && !tabs.some(({ query }) => query === linked)) tabs.push({ query: linked });
  if (tabs.length === 0) tabs.push({ query: examples[0] });
  const activeTabIndex = Math.max(0, tabs.findIndex((tab) => (linked ? tab.query === linked : tab === savedTabs[savedIndex])));

  function save({ tabs, activeTabIndex }) {
    // Responses and headers are left out: they hold the directory's data, and credentials.
    const kept = tabs.map(({ query, variables }) => ({ query: query ?? '', variables }));
    try {
      storage.setItem('tabs', JSON.stringify({ tabs: kept, activeTabIndex, offered: examples }));
    } catch (error) {
      console.warn('The tabs could not be saved.', error);
    }
  }
  save({ tabs, activeTabIndex });

  const tabState = JSON.stringify({
    activeTabIndex,
    tabs: tabs.map(({ query, variables = null }, index) => {
      const operationName = operationNameOf(query);
      return { id: 'tab-' + index, title: titleOf(query), query, variables, operationName, headers: null, response: null };
    }),
  });
  // The query gets more width than the response, until the user drags the divider: DNs are long.
  const defaults = { 'graphiql:tabState': tabState, 'graphiql:editorFlex': '1.5' };
  const isEditorKey = (key) => /^graphiql:(tabState|query|variables|headers)$/.test(key);
  return {
    initialQuery: tabs[activeTabIndex].query,
    initialVariables: tabs[activeTabIndex].variables ?? '',
    onTabChange: save,
    // Only the other keys, such as the theme, are GraphiQL's to store.
    storage: Object.assign(Object.create(storage), {
      getItem: (key) => storage.getItem(key) ?? defaults[key] ?? null,
      setItem: (key, value) => isEditorKey(key) || storage.setItem(key, value),
    }),
  };
}
`;
