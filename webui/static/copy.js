"use strict";
// One listener serves every Copy button, including those that a refresh adds.
document.addEventListener("click", async ({ target: button }) => {
  if (!button.matches("button.copy")) return;
  const snippet = button.previousElementSibling;
  let isCopied = true;
  try {
    await navigator.clipboard.writeText(`${snippet.textContent}\n`);
  } catch { // browsers offer no clipboard to a page on plain HTTP
    getSelection().selectAllChildren(snippet);
    isCopied = document.execCommand("copy");
    if (isCopied) getSelection().removeAllRanges();
  }
  button.textContent = isCopied ? "Copied" : "Press Ctrl-C";
  setTimeout(() => { button.textContent = "Copy"; }, 2000);
});
