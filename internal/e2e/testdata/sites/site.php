<?php
// An ordinary PHP site. The script's tag is on its page if the query has "script".
if ($_SERVER['REQUEST_METHOD'] === 'POST') {
    $parts = [];
    foreach ($_POST as $field => $values) {
        foreach ((array) $values as $value) {
            $parts[] = ['field' => (string) $field, 'sum' => hash('sha256', $value)];
        }
    }
    foreach ($_FILES as $field => $files) {
        foreach (array_filter((array) $files['tmp_name']) as $i => $path) {
            $parts[] = ['field' => (string) $field, 'name' => ((array) $files['name'])[$i], 'sum' => hash_file('sha256', $path)];
        }
    }
    header('Content-Type: text/plain');
    exit(json_encode($parts, JSON_INVALID_UTF8_SUBSTITUTE));
}
?>
<!doctype html>
<?= isset($_GET['script']) ? '<script src="/.sluice/upload.js" defer></script>' : '' ?>
<form method="post" action="/echo" enctype="multipart/form-data">
<input name="title" value="é"><input type="file" name="file[]" multiple><button id="send">Send</button></form>
