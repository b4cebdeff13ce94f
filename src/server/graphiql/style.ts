/** The styles of the page's own controls, and its changes to GraphiQL's. */
export const STYLE = `
  body { margin: 0; }
  #sign-in, #corner { font: 15px system-ui, sans-serif; color-scheme: light dark; }
  .graphiql-light :is(#sign-in, #corner) { color-scheme: light; }
  .graphiql-dark :is(#sign-in, #corner) { color-scheme: dark; }
  :root:has(#root:empty) { color-scheme: light dark; }
  :is(#sign-in, #corner) :is(input, button) { font: inherit; padding: 6px 10px; min-width: 0; }
  #sign-in { position: fixed; inset: 0; margin: auto; border: 1px solid #8884; border-radius: 8px; }
  #sign-in form { display: grid; gap: 12px; width: min(20em, 75vw); }
  #sign-in label { display: grid; gap: 4px; }
  #sign-in h1 { margin: 0; font-size: inherit; }
  #sign-in output { color: light-dark(#c11, #f88); }
  #corner { position: fixed; right: 28px; bottom: 28px; z-index: 9; display: grid; justify-items: end; gap: 8px; max-width: min(24em, 70vw); }
  #status:not(:empty) { padding: 6px 10px; border: 1px solid #8884; border-radius: 8px; background: Canvas; color: CanvasText; }

  /* Hides a tab's drag offset: see the start script. */
  .graphiql-tab { transform: none !important; }

  /* On a narrow screen, the response goes beneath the query, and the open docs or explorer takes the place of both. */
  @media (max-width: 700px) {
    .graphiql-container #graphiql-session { flex-direction: column; min-height: 0; }
    .graphiql-container #graphiql-session > * { flex: 1 1 0 !important; min-height: 0; }
    #graphiql-session > .graphiql-horizontal-drag-bar, .graphiql-logo { display: none !important; }
    .graphiql-main > .graphiql-horizontal-drag-bar, .graphiql-main > .graphiql-horizontal-drag-bar + * { display: none !important; }
    .graphiql-plugin:has(+ .graphiql-horizontal-drag-bar) { flex: 1 !important; }
    .graphiql-container .graphiql-sessions { margin: 4px 4px 4px 0; }
  }`;
